// The smooth recall models, at one elapsed time a lane.
// Included once for each instruction set, inside a namespace.
//
// `at(elapsed)` gives the chance of the rows' label. `add(weight, u, v, terms)` then adds, times
// `weight`, the first derivatives of that chance and the second derivatives of chance x density,
// both over their value; u and v are the slopes of the log density in location and log scale.

// chance = factor x exp(exponent), so that its logarithm is never lost to underflow.
struct Chance {
  V exponent, factor;
};

// The predictors are the intercept and the slope of each label after the first.
struct LogisticRecall {
  std::size_t others, label;  // `label` counts the reference as 0
  const double* slopes;       // every `stride`-th
  std::size_t stride;
  V *intercepts, *shares, *residuals;
  V elapsed;

  RECALLSURV_INLINE std::size_t predictors() const { return 2 * others; }

  // The most that any log chance changes with elapsed time.
  double steepness() const {
    double least = 0, most = 0;
    for (std::size_t j = 0; j < others; ++j) {
      const double slope = slopes[j * stride];
      least = slope < least ? slope : least;
      most = slope > most ? slope : most;
    }
    return most - least;
  }

  RECALLSURV_INLINE Chance at(V time) {
    elapsed = time;
    V top{};
    for (std::size_t j = 0; j < others; ++j) {
      shares[j] = intercepts[j] + slopes[j * stride] * time;
      top = max(shares[j], top);
    }
    const V own = (label > 0 ? shares[label - 1] : V{}) - top;
    V total = exp(-top);
    for (std::size_t j = 0; j < others; ++j) total += shares[j] = exp(shares[j] - top);
    const V inverse = 1 / total;
    for (std::size_t j = 0; j < others; ++j) {
      shares[j] *= inverse;
      residuals[j] = (j + 1 == label ? 1.0 : 0.0) - shares[j];
    }
    return {own, inverse};
  }

  RECALLSURV_INLINE void add(V weight, V u, V v, const RowTerms& terms) const {
    const V time = elapsed;
    for (std::size_t j = 0; j < others; ++j) {
      V *level = terms.row(2 + 2 * j), *trend = terms.row(3 + 2 * j);
      const V residual = weight * residuals[j], timed = residual * time, share = weight * shares[j];
      terms.gradient[2 + 2 * j] += residual;
      terms.gradient[3 + 2 * j] += timed;
      level[0] += residual * u;
      level[1] += residual * v;
      trend[0] += timed * u;
      trend[1] += timed * v;
      for (std::size_t k = 0; k <= j; ++k) {
        V pair = residual * residuals[k] + share * shares[k];
        if (k == j) pair -= share;
        const V timed_pair = pair * time;
        level[2 + 2 * k] += pair;
        trend[2 + 2 * k] += timed_pair;
        trend[3 + 2 * k] += timed_pair * time;
        if (k < j) level[3 + 2 * k] += timed_pair;
      }
    }
  }
};

// The one predictor is the log of the mean time to forget.
struct ExponentialRecall {
  double rate;
  bool forgot;
  V first, second;

  RECALLSURV_INLINE std::size_t predictors() const { return 1; }
  double steepness() const { return rate; }

  RECALLSURV_INLINE Chance at(V time) {
    const V x = max(time * rate, 1e-300);
    if (!forgot) {
      first = x;
      second = x * (x - 1);
      return {-x, splat(1)};
    }
    const Exponential kept = exp_both(-x);
    first = x * kept.value / kept.minus_one;
    second = first * (x - 1);
    return {V{}, -kept.minus_one};
  }

  RECALLSURV_INLINE void add(V weight, V u, V v, const RowTerms& terms) const {
    V* row = terms.row(2);
    terms.gradient[2] += weight * first;
    row[0] += weight * first * u;
    row[1] += weight * first * v;
    row[2] += weight * second;
  }
};
