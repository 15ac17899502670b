// Rows whose dates may be misremembered. An answer that gives no date keeps its usual term.
// Included once for each instruction set, inside a namespace.

// clang-format off
#include "parametric/dating_error.hpp"
#include "parametric/misdated_integral.hpp"
// clang-format on

// `Usual` has `with_true_dates(group, age, lower, upper, terms)`, which sets the terms of the
// family and the recall model as if there were no misdating.
template <class Class, class Usual>
class MisdatedRows {
 public:
  MisdatedRows(Class& family, Usual& usual) : family_(family), usual_(usual) {}

  DatingModel model{};
  RowTerms part{}, undated{};  // work space, like `total`
  LikelihoodSum total{};

  // Sets the rows' limits of truncation. One that is the interview moves with an uncertain age.
  RECALLSURV_INLINE void bound(V age, V entry, V limit) {
    limits_ = {max(entry, 0.0), limit < age ? limit : splat(kInf)};
  }

  // Sets `terms`, in `n` predictors.
  RECALLSURV_NOINLINE void evaluate(const Group& group, V age, V lower, V upper, std::size_t n,
                                    RowTerms& terms) {
    DateBounds bounds{limits_.first, min(limits_.last, age)};
    const Mask dated =
        (upper <= age) & (upper > bounds.first) & ((lower > bounds.first) | (upper < bounds.last));
    if (!any(dated)) return usual(group, age, lower, upper, n, terms);
    const bool mixed = any(dated == Mask{});
    if (mixed) {  // the other lanes repeat a row with a date
      usual(group, age, lower, upper, n, undated);
      std::size_t lane = 0;
      while (get(dated ? splat(1) : V{}, lane) == 0) ++lane;
      for (V* column : {&age, &lower, &upper, &bounds.first, &bounds.last})
        *column = dated ? *column : splat(get(*column, lane));
    }
    lower = max(lower, bounds.first);
    upper = min(upper, bounds.last);
    if (std::abs(model.noise) < kLeastNoise) {
      by_differences(group, bounds, age, lower, upper, n, terms);
    } else {
      integrate(group, bounds, age, lower, upper, n, terms);
    }
    if (!mixed) return;
    terms.value = dated ? terms.value : undated.value;
    for (std::size_t i = 0; i < n; ++i)
      terms.gradient[i] = dated ? terms.gradient[i] : undated.gradient[i];
    for (std::size_t i = 0; i < triangle(n); ++i)
      terms.hessian[i] = dated ? terms.hessian[i] : undated.hessian[i];
  }

 private:
  // Below this noise, the integral's derivatives in it are lost to cancellation.
  static constexpr double kLeastNoise = 1e-4, kDifference = 1e-3;

  RECALLSURV_NOINLINE void usual(const Group& group, V age, V lower, V upper, std::size_t n,
                                 RowTerms& terms) {
    usual_.with_true_dates(group, age, lower, upper, terms);
    for (std::size_t i = family_.size(); i < model.first_recall && i < n; ++i) {
      terms.gradient[i] = V{};
      for (std::size_t j = 0; j < i; ++j) terms.row(i)[j] = V{};
      for (std::size_t j = i; j < n; ++j) terms.row(j)[i] = V{};
    }
  }

  RECALLSURV_INLINE void integrate(const Group& group, const DateBounds& bounds, V age, V lower,
                                   V upper, std::size_t n, RowTerms& terms) {
    MisdatedIntegral<Class> integral(family_, model, bounds, group.points, age, lower, upper, n,
                                     terms);
    if (integral.by_trapezoids()) return;
    const Range inner = integral.interior();
    const Mask exists = inner.lower < kInf;
    if (!any(exists)) return integral.by_panels(splat(-kInf));
    const V from = inner.lower > -kInf ? bounds.at(inner.lower).time : bounds.first;
    const V to = inner.upper < kInf ? bounds.at(inner.upper).time : bounds.last;
    usual(group, age, exists ? from : lower, exists ? to : upper, n, part);
    part.value = exists ? part.value : splat(-kInf);
    integral.by_panels(part.value > -kInf ? part.value : splat(-kInf));
    total.clear(n);
    total.add(splat(1), part, n);
    total.add(splat(1), terms, n);
    total.finish(n);
    terms.value = total.sums.value;
    for (std::size_t i = 0; i < n; ++i) terms.gradient[i] = total.sums.gradient[i];
    for (std::size_t i = 0; i < triangle(n); ++i) terms.hessian[i] = total.sums.hessian[i];
  }

  // Let H(d) be the usual likelihood of the true window that a drift d and no noise would give.
  // With v the square of the noise, the likelihood is E H(drift + noise Z), or
  //   H + v H'' / 2 + v^2 H'''' / 8 + ...
  // The derivatives of H are central differences on five points.
  RECALLSURV_NOINLINE void by_differences(const Group& group, const DateBounds& bounds, V age,
                                          V lower, V upper, std::size_t n, RowTerms& terms) {
    // For each point: its offset in steps, and its weight in H and the first four derivatives.
    static constexpr double kStencil[5][6] = {{0, 1, 0, -2.5, 0, 6},
                                              {-1, 0, -2.0 / 3, 4.0 / 3, 1, -4},
                                              {1, 0, 2.0 / 3, 4.0 / 3, -1, -4},
                                              {-2, 0, 1.0 / 12, -1.0 / 12, -0.5, 1},
                                              {2, 0, -1.0 / 12, -1.0 / 12, 0.5, 1}};
    const double h = kDifference, noise = model.noise, v = noise * noise;
    const std::size_t at = model.first;
    V mass{}, log_unit{};
    terms.clear(n);
    for (const double* point : kStencil) {
      const double offset = point[0], d0 = point[1], d1 = point[2] / h, d2 = point[3] / (h * h),
                   d3 = point[4] / (h * h * h), d4 = point[5] / (h * h * h * h);
      const double factor = std::exp(model.drift + offset * h);
      V at_lower, at_upper;
      const V from = bounds.true_time(lower, factor, at_lower);
      const V to = bounds.true_time(upper, factor, at_upper);
      usual(group, age, from, to, n, part);
      // This is the Jacobian of a point. For a window it is 1, but for the rounding of its width.
      const V widths = to > from ? (upper - lower) / (to - from) : splat(1);
      part.value += 0.5 * log(at_lower * at_upper * widths * widths);
      if (offset == 0) log_unit = part.value;
      const Mask possible = part.value > -1e300;
      const V ratio = possible ? exp(min(part.value - log_unit, 200.0)) : V{};
      const double curvature = d2 + 0.5 * v * d4;
      const V weight = ratio * (d0 + 0.5 * v * d2 + 0.125 * v * v * d4);
      const V gradient[2] = {ratio * (d1 + 0.5 * v * d3), ratio * (noise * curvature)};
      mass += weight;
      for (std::size_t i = 0; i < n; ++i) {
        const V score = possible ? part.gradient[i] : V{};
        terms.gradient[i] += weight * score;
        for (std::size_t j = 0; j <= i; ++j)
          terms.row(i)[j] += possible ? weight * (part.row(i)[j] + score * part.gradient[j]) : V{};
        for (std::size_t k = 0; k < 2 && (i < at || i > at + 1); ++k)
          (i < at ? terms.row(at + k)[i] : terms.row(i)[at + k]) += gradient[k] * score;
      }
      for (std::size_t k = 0; k < 2; ++k) terms.gradient[at + k] += gradient[k];
      terms.row(at)[at] += ratio * curvature;
      terms.row(at + 1)[at] += ratio * (noise * d3);
      terms.row(at + 1)[at + 1] += ratio * (d2 + 1.5 * v * d4);
    }
    terms.value = log(mass) + log_unit;
    terms.take_logarithm(n, mass);
  }

  DateBounds limits_{V{}, splat(kInf)};
  Class& family_;
  Usual& usual_;
};
