// One person's curve at a time, as a cumulative hazard H and its inverse.
#pragma once

#include <algorithm>
#include <cmath>

#include "conditional/conditional.hpp"
#include "support/ends.hpp"

namespace recallsurv::conditional {

// 1 - exp(-x), for x >= 0. The library's expm1 is several times slower than its exp.
inline double one_minus_exp(double x) { return x > 0.01 ? 1 - std::exp(-x) : -std::expm1(-x); }

// A range of cumulative hazards. H at the event is a unit exponential, cut to this range.
struct Span {
  double low, high;

  double width() const { return high > low ? high - low : 0; }
  // The chance of the range, given that H has reached its start.
  double chance() const { return one_minus_exp(width()); }
  // The quantile at p. `rest` is 1 - p, which keeps its digits near the upper end.
  double quantile(double p, double rest) const {
    const double inside = chance();
    if (p * inside < 0.01) return low - std::log1p(-p * inside);
    return low - std::log(std::exp(-width()) + rest * inside);
  }
  double cdf(double h) const {
    return h >= high ? 1 : h <= low ? 0 : one_minus_exp(h - low) / chance();
  }
  double mean() const {
    const double w = width();
    return low + (w < 1e-4 ? w / 2 - w * w / 12 : w < 700 ? 1 - w / std::expm1(w) : 1);
  }
};

inline double dot(const Columns& columns, const double* coefficients, std::size_t row) {
  double sum = 0;
  for (std::size_t j = 0; j < columns.size(); ++j)
    sum += coefficients[j] * (columns[j] ? columns[j][row] : 1);
  return sum;
}

// The interpolant between nodes k and k + 1, in u from 0 to 1, less its value at the first.
struct Cubic {
  double width, rise, c1, c2, c3;

  Cubic(const Interpolant& f, std::size_t k)
      : width(f.x[k + 1] - f.x[k]), rise(f.y[k + 1] - f.y[k]), c1(width * f.derivative[k]) {
    c3 = c1 + width * f.derivative[k + 1] - 2 * rise;
    c2 = rise - c1 - c3;
  }
  double at(double u) const { return u * (c1 + u * (c2 + u * c3)); }
  // Newton's method, kept within a bracket.
  double inverse(double value) const {
    double low = 0, high = 1, u = value / rise;
    for (int step = 0; step < 60; ++step) {
      const double excess = at(u) - value, change = excess / (c1 + u * (2 * c2 + 3 * u * c3));
      if (std::abs(change) < 1e-9) return u - change;
      (excess > 0 ? high : low) = u;
      u = u - change > low && u - change < high ? u - change : (low + high) / 2;
    }
    return u;
  }
};

inline std::size_t count_up_to(const std::vector<double>& sorted, double value) {
  return static_cast<std::size_t>(std::upper_bound(sorted.begin(), sorted.end(), value) -
                                  sorted.begin());
}

inline double evaluate(const Interpolant& f, double x) {
  const std::size_t n = f.x.size(), k = n == 1 ? 0 : count_up_to(f.x, x);
  if (k == 0) return f.y[0] + f.derivative[0] * (x - f.x[0]);
  if (k == n) return f.y[n - 1] + f.derivative[n - 1] * (x - f.x[n - 1]);
  const Cubic cubic(f, k - 1);
  return f.y[k - 1] + cubic.at((x - f.x[k - 1]) / cubic.width);
}

inline double invert(const Interpolant& f, double y) {
  const std::size_t n = f.x.size(), k = n == 1 ? 0 : count_up_to(f.y, y);
  if (k == 0) return f.x[0] + (y - f.y[0]) / f.derivative[0];
  if (k == n) return f.x[n - 1] + (y - f.y[n - 1]) / f.derivative[n - 1];
  const Cubic cubic(f, k - 1);
  return f.x[k - 1] + cubic.width * cubic.inverse(y - f.y[k - 1]);
}

// Both kinds of curve have
//   locate(row)     which sets the person for all that follows;
//   window(a, b)    the span of (a, b], or of the point if they are equal. An open end holds
//                   everyone who never has the event;
//   time(h)         the inverse of the cumulative hazard.
class SmoothCurve {
 public:
  static constexpr bool kSmooth = true;
  // Far to the left the density of log H is its exponential, so a window that ends below this can
  // be moved up to it without a change of shape, and H does not underflow.
  static constexpr double kLeastLog = -300, kMostLog = 700;

  // Without `whole_population`, a window that ends is taken among those who have the event. That
  // leaves the event's distribution as it is, and keeps its digits in the upper tail.
  SmoothCurve(const People& people, const Parameters& parameters, bool whole_population)
      : people_(people), parameters_(parameters), whole_population_(whole_population) {}

  bool positive() const { return parameters_.log_time; }

  void locate(std::size_t row) {
    predictor_ = dot(people_.location, parameters_.location.data(), row);
    const double upper = people_.rows.upper[row];
    shift_ = never_ = 0;
    if (upper < kInf) shift_ = std::max(kLeastLog - log_hazard(upper), 0.0);
    if (!people_.never.empty() && (whole_population_ || upper == kInf))
      never_ = 1 / (1 + std::exp(-dot(people_.never, parameters_.never.data(), row)));
  }

  Span window(double lower, double upper) const { return {hazard(lower), hazard(upper)}; }

  double time(double h) const {
    if (never_ > 0) {
      const double by_then = one_minus_exp(h) / (1 - never_);
      if (!(by_then < 1)) return kInf;
      h = -std::log1p(-by_then);
    }
    const double z = invert(parameters_.law, std::log(h) - shift_);
    const double x = invert(parameters_.transform, z - predictor_);
    return positive() ? std::exp(x) : x;
  }

 private:
  double log_hazard(double t) const {
    const double x = positive() ? std::log(std::max(t, 1e-300)) : t;
    return evaluate(parameters_.law, predictor_ + evaluate(parameters_.transform, x));
  }

  double hazard(double t) const {
    if (t == kInf) return kInf;
    if (t <= (positive() ? 0 : -kInf)) return 0;
    const double h = std::exp(std::min(log_hazard(t) + shift_, kMostLog));
    if (never_ == 0) return h;
    const double by_then = (1 - never_) * one_minus_exp(h);
    return by_then < 0.5 ? -std::log1p(-by_then) : -std::log(never_ + (1 - never_) * std::exp(-h));
  }

  const People& people_;
  const Parameters& parameters_;
  bool whole_population_;
  double predictor_ = 0, shift_ = 0, never_ = 0;
};

// A person's mass is spread evenly over each cell. That of a cell with an open end is at its upper
// end, which may be infinite.
class StepCurve {
 public:
  static constexpr bool kSmooth = false;

  StepCurve(const People& people, const Parameters& parameters, bool)
      : people_(people), parameters_(parameters), rounding_(people.rows) {}

  static bool positive() { return true; }  // a survey's cells start at birth

  void locate(std::size_t row) {
    const double predictor = dot(people_.location, parameters_.location.data(), row);
    risk_ = std::exp(std::clamp(predictor, -700.0, 700.0));
    cells_ = &parameters_.baselines[people_.baseline ? people_.baseline[row] : 0];
  }

  Span window(double lower, double upper) const {
    if (rounding_.apart(lower, upper)) return {hazard(lower), hazard(upper)};
    const std::size_t k = ended(upper);
    std::size_t first = k;  // several causes may have a point at one time
    while (first > 0 && !rounding_.apart(cells_->lower[first - 1], upper)) --first;
    return first < k ? Span{after(first), after(k)} : Span{hazard(upper), hazard(upper)};
  }

  double time(double h) const {
    const double level = (parameters_.odds ? std::expm1(h) : h) / risk_;
    const std::size_t k = std::min(count_up_to(cells_->cumulative, level), size() - 1);
    const double lower = cells_->lower[k], upper = cells_->upper[k];
    if (!(lower < upper && upper - lower < kInf)) return upper;
    return lower + (upper - lower) * Span{after(k), after(k + 1)}.cdf(h);
  }

 private:
  std::size_t size() const { return cells_->upper.size(); }

  // The cells that end by `t`, or within rounding of it.
  std::size_t ended(double t) const {
    std::size_t k = count_up_to(cells_->upper, t);
    while (k < size() && !rounding_.apart(t, cells_->upper[k])) ++k;
    return k;
  }

  double after(std::size_t cells) const {
    const double level = cells > 0 ? risk_ * cells_->cumulative[cells - 1] : 0;
    return parameters_.odds ? std::log1p(level) : level;
  }

  double hazard(double t) const {
    if (std::isinf(t)) return t > 0 ? kInf : 0;
    const std::size_t k = ended(t);
    if (k == size()) return after(k);
    const double lower = cells_->lower[k], width = cells_->upper[k] - lower;
    if (!(width < kInf && rounding_.apart(lower, t))) return after(k);
    const double fraction = (t - lower) / width;
    return Span{after(k), after(k + 1)}.quantile(fraction, 1 - fraction);
  }

  const People& people_;
  const Parameters& parameters_;
  Rounding rounding_;
  const Baseline* cells_ = nullptr;
  double risk_ = 1;
};

}  // namespace recallsurv::conditional
