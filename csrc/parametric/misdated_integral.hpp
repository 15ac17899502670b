// The likelihood of a remembered date: the integral over the true one of
//   density x chance of the label x chance of remembering it so (dating_error.hpp).
// Included once for each instruction set, inside a namespace.
//
// It runs over the logit y, in which the last factor is a normal density or the difference of two
// normal tails. The derivatives follow Louis (1982), as in quadrature.hpp. There are two rules:
//   `by_trapezoids`  for an analytic integrand and a short window, where the trapezoidal rule
//                    converges geometrically (Trefethen and Weideman 2014, SIAM Review);
//   `by_panels`      Gauss-Legendre panels that end at each kink, for any row.

// What a pass knows of recall and misdating, and where their predictors lie.
struct DatingModel {
  double drift, noise;
  std::size_t first, first_recall;  // the drift and the noise are the two before the recall model's
  const Quadrature* quadrature;
  std::vector<double> kinks;  // of the density
  // For the rows in hand, at most one of these is not null.
  const SmoothRecall* smooth;
  const double* entries;
  const std::vector<double>* knots;
};

template <class Class>
class MisdatedIntegral {
 public:
  MisdatedIntegral(Class& family, const DatingModel& model, const DateBounds& bounds, bool points,
                   V age, V lower, V upper, std::size_t n, RowTerms& terms)
      : error_(bounds, points, lower, upper, model.drift, std::abs(model.noise)),
        bounds_(bounds),
        age_(age),
        family_(family),
        model_(model),
        terms_(terms),
        n_(n),
        noise_(std::abs(model.noise)),
        // Second derivatives divide the error of the integral by the square of the noise.
        depth_(model.quadrature->cut_depth + 2 * std::log1p(0.2 / noise_)) {
    family_.span(bounds.first, bounds.last);
  }

  // Sets the terms, unless the rule does not suit every row.
  RECALLSURV_NOINLINE bool by_trapezoids() {
    const V width = error_.upper - error_.lower, center = 0.5 * (error_.lower + error_.upper);
    if (model_.entries || !model_.kinks.empty() || any(width > kLongestWindow)) return false;
    // The error is about exp(-2 pi d / h + d^2 / (2 variance)) for any d within the strip in which
    // the integrand is analytic. It is largest where the strip is narrowest.
    const V mode = bounds_.logit(family_.time_at(family_.mode()));
    const V densest = min(max(mode, error_.lower - 4 * noise_), error_.upper + 4 * noise_);
    V rate;
    const Roughness middle = roughness(center, rate);
    const V precision = 1 / (noise_ * noise_) + middle.growth * rate;
    V pole = max(middle.pole, 0.8);
    for (const V y : {error_.lower - 2 * noise_, error_.upper + 2 * noise_, densest})
      pole = max(pole, roughness(y, rate).pole);
    if (noise_ > 0.3) {  // the roughness may then change much within the error's tails
      for (const V y : {error_.lower - 4 * noise_, error_.upper + 4 * noise_})
        pole = max(pole, 0.7 * roughness(y, rate).pole);
    }
    const V strip = min(1 / pole, exp(0.5 * log(2 * depth_ / precision)));
    const V step = 6 * strip / (depth_ + 0.5 * precision * strip * strip);
    if (!all(step * kMostSteps > width + 14 * noise_)) return false;

    // Nodes are added at each end until those there are negligible.
    clear();
    V y[kNodes], weights[kNodes], ends[2];
    for (std::size_t i = 0; i < kNodes; ++i) {
      y[i] = center + (static_cast<double>(i) - 0.5 * (kNodes - 1)) * step;
      weights[i] = step;
    }
    ends[0] = y[0], ends[1] = y[kNodes - 1];
    add(kNodes, y, weights);
    const double negligible = 5 * std::exp(-depth_);
    const bool open[2] = {any(panel_.weight[0] > negligible * sums_.value),
                          any(panel_.weight[kNodes - 1] > negligible * sums_.value)};
    for (std::size_t side = 0; side < 2; ++side) {
      for (std::size_t added = 0; open[side]; added += kMoreNodes) {
        if (added > 2 * kMostSteps) return false;
        for (std::size_t i = 0; i < kMoreNodes; ++i) y[i] = ends[side] += side ? step : -step;
        add(kMoreNodes, y, weights);
        if (!any(panel_.weight[kMoreNodes - 1] > negligible * sums_.value)) break;
      }
    }
    finish();
    return true;
  }

  // The values of y at which the date is certain to be remembered within the window. Where there
  // are none, the range is empty at +inf.
  RECALLSURV_INLINE Range interior() const {
    const V lower = error_.lower + kCertain * noise_, upper = error_.upper - kCertain * noise_;
    const Mask exists = upper - lower > noise_;
    return {exists ? lower : splat(kInf), exists ? upper : splat(kInf)};
  }

  // Sets the terms to the part outside the `interior`, whose own part has the log `known`.
  //
  // The density has a mass of at most 1. So if the whole integral is exp(-deficit) of the largest
  // value of the last factor, it may be cut where that factor or the density has fallen by the
  // depth and the deficit. The deficit is guessed, and raised until it is found to be no higher.
  RECALLSURV_NOINLINE void by_panels(V known) {
    const Range inner = interior();
    const V mode = family_.mode();
    family_.select(mode);
    const typename Class::Node peak = family_.node(mode);
    V deficit = splat(5 + std::log1p(1 / noise_));
    for (int attempt = 0; attempt < kAttempts; ++attempt) {
      const V depth = depth_ + deficit, reach = noise_ * exp(0.5 * log(2 * depth));
      const Range support = family_.effective_support(peak, depth);
      const V lowest =
          max(max(bounds_.logit(family_.time_at(support.lower)), -300.0), error_.lower - reach);
      const V highest =
          min(min(bounds_.logit(family_.time_at(support.upper)), 300.0), error_.upper + reach);
      clear();
      const V idle = min(max(bounds_.logit(family_.time_at(mode)), -20.0), 20.0);
      add_panels(max(lowest, inner.upper), highest, idle);
      add_panels(lowest, min(highest, inner.lower), idle);
      const V found =
          error_.log_largest - max(log(sums_.value) + log_unit_, known - error_.log_constant);
      if (!any(found > deficit)) break;
      deficit = found > deficit ? min(found + 1, 4 * depth) : deficit;
    }
    finish();
  }

 private:
  static constexpr std::size_t kMost = Class::kMost + 2, kMoreNodes = 4, kMostSteps = 100;
  static constexpr int kAttempts = 7, kMostPanels = 512;
  static constexpr double kCertain = 7.5, kLongestWindow = 12;

  static RECALLSURV_INLINE bool all(Mask mask) { return !any(mask == Mask{}); }

  // Of density x chance of the label, in y. `rate` is dx / dy, for the family's own variable x, and
  // at least 1.
  RECALLSURV_NOINLINE Roughness roughness(V y, V& rate) {
    const DateBounds::Place place = bounds_.at(y);
    const V x = family_.span(place.time, place.time).b;
    family_.select(x);
    const Roughness own = family_.roughness(x);
    const V stretch = place.jacobian / family_.jacobian(place.time);
    const V fading = model_.smooth ? model_.smooth->steepness() * place.jacobian : V{};
    rate = max(stretch, 1.0);
    return {max(own.pole * stretch, 0.36 * fading), own.growth * stretch + fading};
  }

  // The highest y below `time` at which the density or the chance of the label has a kink.
  RECALLSURV_INLINE V kink_below(V time) const {
    V kink = bounds_.first;
    time -= 1e-11 * (bounds_.last - bounds_.first);
    for (const double at : model_.kinks) kink = at < time ? max(kink, at) : kink;
    for (std::size_t l = 0; model_.entries && l < model_.knots->size(); ++l) {
      const V at = age_ - (*model_.knots)[l];
      kink = at < time ? max(kink, at) : kink;
    }
    return bounds_.logit(kink);
  }

  // Lanes whose range is empty wait at `idle`, where every term is finite.
  RECALLSURV_NOINLINE void add_panels(V lower, V upper, V idle) {
    // The rougher rules would leave nothing of the derivatives in a small noise.
    const GaussRules& rules = noise_ < 0.1 ? gauss_rules() : model_.quadrature->rules;
    const double per_pole = 1 / rules.back().pole_capacity,
                 per_growth = 1 / rules.back().growth_capacity, of_error = 0.4 / noise_;
    V left = upper > lower ? upper - lower : V{};
    upper = upper > lower ? upper : idle;
    for (int count = 0; count < 2 * kMostPanels && any(left > 0); ++count) {
      V step = min(min(left, upper - kink_below(bounds_.at(upper).time)),
                   std::fmin(2, 1 / (of_error * per_pole)));
      V rate;
      const Roughness top = roughness(upper, rate), bottom = roughness(upper - 0.9 * step, rate);
      const V own = max(max(top.pole, bottom.pole), 0.4);
      const V pole = max(own, of_error) + 0.4 * min(own, of_error);
      // Where a recall table has an entry of 0, the integral may lie wholly in the error's tail.
      const V outside = max(max(upper - error_.upper, error_.lower - upper), 0.0);
      const V growth = max(top.growth, min(bottom.growth, 2 * top.growth)) +
                       (model_.entries ? 0.8 * outside / (noise_ * noise_) : V{});
      step = min(step, 1 / (pole * per_pole + growth * per_growth));
      if (count >= kMostPanels) step = max(step, left / (2.0 * kMostPanels - count));
      step = left > 0 ? step : V{};
      const GaussRule& rule = rule_for(rules, largest(left > 0 ? step * pole : V{}),
                                       largest(left > 0 ? step * growth : V{}));
      V y[kNodes], weights[kNodes];
      for (std::size_t i = 0; i < rule.size; ++i) {
        y[i] = upper - step * rule.nodes[i];
        weights[i] = step * rule.weights[i];
      }
      add(rule.size, y, weights);
      upper -= step;
      left -= step;
    }
  }

  RECALLSURV_INLINE void clear() {
    terms_.clear(n_);
    sums_.clear(family_.size() + 2);
    log_unit_ = splat(-1e300);
  }

  // Keeps the sums in a unit near their largest term, whose log is at least `largest_log`.
  RECALLSURV_INLINE void rescale(V largest_log) {
    const Mask raised = largest_log > log_unit_ + 50;
    if (!any(raised)) return;
    const V factor = raised ? exp(log_unit_ - largest_log) : splat(1);
    log_unit_ = raised ? largest_log : log_unit_;
    if (!any(sums_.value > 0) && !model_.entries) return;
    sums_.value *= factor;
    for (std::size_t i = 0; i < family_.size() + 2; ++i) sums_.gradient[i] *= factor;
    for (std::size_t i = 0; i < triangle(family_.size() + 2); ++i) sums_.hessian[i] *= factor;
    for (std::size_t i = 0; i < n_; ++i) terms_.gradient[i] *= factor;
    for (std::size_t i = 0; i < triangle(n_); ++i) terms_.hessian[i] *= factor;
  }

  // The place among a row's predictors of one in `sums_`, which lacks a never share.
  std::size_t predictor(std::size_t p) const {
    return p < family_.size() ? p : model_.first + p - family_.size();
  }

  // Under piecewise recall, each lane's nodes must lie in one piece.
  RECALLSURV_NOINLINE void add(std::size_t count, const V* y, const V* weights) {
    const std::size_t size = family_.size();
    Panel& panel = panel_;
    V times[kNodes], logs[kNodes], scores[kMost + 1][kNodes], largest_log = splat(-1e300);
    Term<Class::kMost> density[kNodes];
    DatingError::Node errors[kNodes];
    panel.size = count;
    for (std::size_t i = 0; i < count; ++i) {
      const DateBounds::Place place = bounds_.at(y[i]);
      times[i] = place.time;
      panel.elapsed[i] = (age_ - bounds_.last) + place.remaining;
      panel.weight[i] = weights[i] * place.jacobian;
    }
    for (std::size_t i = 0; i < count; ++i) family_.point(times[i], density[i]);
    for (std::size_t i = 0; i < count; ++i) errors[i] = error_.at(y[i]);
    if (model_.smooth) model_.smooth->chances(panel);
    for (std::size_t i = 0; i < count; ++i) {
      logs[i] = density[i].value + errors[i].exponent;
      panel.weight[i] *= errors[i].factor;
      if (model_.smooth) {
        logs[i] += panel.exponent[i];
        panel.weight[i] *= panel.factor[i];
      }
      largest_log = max(largest_log, weights[i] > 0 ? logs[i] : largest_log);
    }
    rescale(largest_log);
    for (std::size_t i = 0; i < count; ++i)
      panel.weight[i] *= quick_exp(min(logs[i] - log_unit_, 50.0));

    Term<kMost> part;
    part.clear(size + 2);
    V *drift_row = part.hessian + triangle(size), *noise_row = part.hessian + triangle(size + 1);
    for (std::size_t i = 0; i < count; ++i) {
      const Term<Class::kMost>& own = density[i];
      const DatingError::Node& error = errors[i];
      const V weight = panel.weight[i];
      part.value += weight;
      for (std::size_t p = 0; p < size; ++p) {
        const V weighted = weight * (scores[p][i] = own.gradient[p]);
        part.gradient[p] += weighted;
        for (std::size_t q = 0; q <= p; ++q)
          part.hessian[triangle(p) + q] +=
              weight * own.hessian[triangle(p) + q] + weighted * own.gradient[q];
        drift_row[p] += weighted * error.gradient[0];
        noise_row[p] += weighted * error.gradient[1];
      }
      scores[size][i] = V{};  // of a never share, if there is one
      part.gradient[size] += weight * (scores[model_.first][i] = error.gradient[0]);
      part.gradient[size + 1] += weight * (scores[model_.first + 1][i] = error.gradient[1]);
      drift_row[size] += weight * error.hessian[0];
      noise_row[size] += weight * error.hessian[1];
      noise_row[size + 1] += weight * error.hessian[2];
    }
    if (model_.smooth)
      model_.smooth->add(panel, {scores, model_.first_recall, model_.first_recall}, terms_);
    const V entry = model_.entries ? add_to_table(part, panel.elapsed[count / 2]) : splat(1);
    sums_.value += entry * part.value;
    for (std::size_t i = 0; i < size + 2; ++i) sums_.gradient[i] += entry * part.gradient[i];
    for (std::size_t i = 0; i < triangle(size + 2); ++i)
      sums_.hessian[i] += entry * part.hessian[i];
  }

  // Adds the derivatives in the entries of a recall table, and returns each lane's own entry.
  RECALLSURV_INLINE V add_to_table(const Term<kMost>& part, V elapsed) {
    const std::vector<double>& knots = *model_.knots;
    V entry{};
    for (std::size_t l = 0; l < knots.size(); ++l) {
      const double end = l + 1 < knots.size() ? knots[l + 1] : kInf;
      const Mask inside = (elapsed >= knots[l]) & (elapsed < end);
      entry = inside ? splat(model_.entries[l]) : entry;
      terms_.gradient[model_.first_recall + l] += inside ? part.value : V{};
      V* row = terms_.row(model_.first_recall + l);
      for (std::size_t p = 0; p < family_.size() + 2; ++p)
        row[predictor(p)] += inside ? part.gradient[p] : V{};
    }
    return entry;
  }

  // Takes the log, and changes to derivatives in the drift and the noise themselves.
  RECALLSURV_NOINLINE void finish() {
    for (std::size_t p = 0; p < family_.size() + 2; ++p) {
      terms_.gradient[predictor(p)] = sums_.gradient[p];
      for (std::size_t q = 0; q <= p; ++q)
        terms_.row(predictor(p))[predictor(q)] = sums_.hessian[triangle(p) + q];
    }
    const std::size_t drift = model_.first, noise = drift + 1;
    terms_.row(noise)[noise] -= terms_.gradient[noise];
    for (const std::size_t i : {drift, noise}) {
      const double factor = 1 / (i == drift ? noise_ : model_.noise);
      terms_.gradient[i] *= factor;
      for (std::size_t j = 0; j <= i; ++j) terms_.row(i)[j] *= factor;
      for (std::size_t j = i; j < n_; ++j) terms_.row(j)[i] *= factor;
    }
    terms_.value = log(sums_.value) + log_unit_ + error_.log_constant;
    terms_.take_logarithm(n_, sums_.value);
  }

  const DatingError error_;
  const DateBounds bounds_;
  V age_, log_unit_;  // the sums are in units of exp(log_unit_), against underflow
  Term<kMost> sums_;  // in the family's predictors, the drift and the log of the noise
  Panel panel_;
  Class& family_;
  const DatingModel& model_;
  RowTerms& terms_;  // until `finish`, it has the sums that involve the recall model
  std::size_t n_;
  double noise_, depth_;
};
