// The smooth recall models at the nodes of one quadrature panel.
// Included once for each instruction set, inside a namespace.
//
// `chances(panel)` gives the chance of the rows' label at each node. `add(panel, ...)` then adds,
// times each node's weight, the first derivatives of that chance and the second derivatives of
// chance x density, both divided by their value.
//
// Each stage is its own short loop over the nodes. One node alone is a long chain of exponentials,
// and the processor can only overlap the chains of several if they lie close together in the code.

constexpr std::size_t kNodes = GaussRule::kMaxNodes;

struct Panel {
  std::size_t size;
  V elapsed[kNodes];
  // chance = factor x exp(exponent), so that its logarithm is never lost to underflow.
  V exponent[kNodes], factor[kNodes];
  V weight[kNodes];
};

// At each node, the derivatives of the log density in the first `size` predictors, which are the
// family's. The recall model's own begin at `first`.
struct Scores {
  const V (*at)[kNodes];
  std::size_t size, first;
};

// The predictors are the intercept and the slope of each label after the first.
struct LogisticRecall {
  std::size_t others, label;  // `label` counts the reference as 0
  const double* slopes;       // every `stride`-th
  std::size_t stride;
  V* intercepts;
  V* probabilities;  // others x kNodes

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

  RECALLSURV_INLINE void chances(Panel& panel) const {
    const std::size_t n = panel.size;
    V shift[kNodes], largest_shift{};
    for (std::size_t i = 0; i < n; ++i) {
      V most{};
      for (std::size_t j = 0; j < others; ++j) {
        most = max(
            probabilities[j * kNodes + i] = intercepts[j] + slopes[j * stride] * panel.elapsed[i],
            most);
      }
      largest_shift = max(shift[i] = most, largest_shift);
    }
    // The odds are divided by the largest only if they might overflow.
    const bool overflows = any(largest_shift > 30);
    for (std::size_t i = 0; i < n; ++i) {
      if (!overflows) shift[i] = V{};
      panel.exponent[i] = (label > 0 ? probabilities[(label - 1) * kNodes + i] : V{}) - shift[i];
      panel.factor[i] = overflows ? quick_exp(-shift[i]) : splat(1);
    }
    for (V *probability = probabilities, *end = probabilities + others * kNodes; probability != end;
         probability += kNodes) {
      for (std::size_t i = 0; i < n; ++i)
        panel.factor[i] += probability[i] = quick_exp(probability[i] - shift[i]);
    }
    for (std::size_t i = 0; i < n; ++i) {
      const V inverse = panel.factor[i] = 1 / panel.factor[i];
      for (std::size_t j = 0; j < others; ++j) probabilities[j * kNodes + i] *= inverse;
    }
  }

  RECALLSURV_INLINE void add(const Panel& panel, Scores scores, bool hessian,
                             const RowTerms& terms) const {
    const std::size_t n = panel.size;
    for (std::size_t j = 0; j < others; ++j) {
      const std::size_t place = scores.first + 2 * j;
      V *intercept_row = terms.row(place), *slope_row = terms.row(place + 1);
      V residuals[kNodes], weighted[kNodes], d_intercept{}, d_slope{};
      const double own = j + 1 == label;
      for (std::size_t i = 0; i < n; ++i) {
        weighted[i] = panel.weight[i] * probabilities[j * kNodes + i];
        d_intercept += residuals[i] = panel.weight[i] * own - weighted[i];
        d_slope += residuals[i] * panel.elapsed[i];
      }
      terms.gradient[place] += d_intercept;
      terms.gradient[place + 1] += d_slope;
      for (std::size_t p = 0; p < scores.size; ++p) {
        V plain{}, timed{};
        for (std::size_t i = 0; i < n; ++i) {
          const V pair = residuals[i] * scores.at[p][i];
          plain += pair;
          timed += pair * panel.elapsed[i];
        }
        intercept_row[p] += plain;
        slope_row[p] += timed;
      }
      for (std::size_t k = 0; k <= j && hessian; ++k) {
        const double other = k + 1 == label, same = k == j;
        V plain{}, timed{}, timed_twice{};
        for (std::size_t i = 0; i < n; ++i) {
          const V probability = probabilities[k * kNodes + i];
          const V pair = residuals[i] * (other - probability) + weighted[i] * (probability - same);
          const V timed_pair = pair * panel.elapsed[i];
          plain += pair;
          timed += timed_pair;
          timed_twice += timed_pair * panel.elapsed[i];
        }
        intercept_row[scores.first + 2 * k] += plain;
        slope_row[scores.first + 2 * k] += timed;
        slope_row[scores.first + 2 * k + 1] += timed_twice;
        if (k < j) intercept_row[scores.first + 2 * k + 1] += timed;
      }
    }
  }
};

// The one predictor is the log of the mean time to forget.
struct ExponentialRecall {
  double rate;
  bool forgot;
  V* derivatives;  // of the log chance, at each node

  RECALLSURV_INLINE std::size_t predictors() const { return 1; }
  // The chance has no singularity, and that of forgetting is soon within 1e-13 of 1.
  RECALLSURV_INLINE Roughness roughness(V elapsed) const {
    return {V{}, elapsed * rate > (forgot ? 30 : kInf) ? V{} : splat(rate)};
  }

  RECALLSURV_INLINE void chances(Panel& panel) const {
    for (std::size_t i = 0; i < panel.size; ++i) {
      const V x = max(panel.elapsed[i] * rate, 1e-300);
      const Exponential kept = forgot ? exp_both(-x) : Exponential{splat(-1), splat(-1)};
      derivatives[i] = x * kept.value / kept.minus_one;
      panel.exponent[i] = forgot ? V{} : -x;
      panel.factor[i] = -kept.minus_one;
    }
  }

  RECALLSURV_INLINE void add(const Panel& panel, Scores scores, const RowTerms& terms) const {
    V* row = terms.row(scores.first);
    for (std::size_t i = 0; i < panel.size; ++i) {
      const V score = panel.weight[i] * derivatives[i];
      terms.gradient[scores.first] += score;
      for (std::size_t p = 0; p < scores.size; ++p) row[p] += score * scores.at[p][i];
      row[scores.first] += score * (panel.elapsed[i] * rate - 1);
    }
  }
};

// Either of them. One branch for each panel is cheap, and each family's integral is compiled once.
struct SmoothRecall {
  bool is_logistic;
  bool with_hessian;  // if not, the second derivatives of an integral are left incomplete
  double logistic_steepness;
  LogisticRecall logistic;
  ExponentialRecall exponential;

  std::size_t predictors() const {
    return is_logistic ? logistic.predictors() : exponential.predictors();
  }
  double steepness() const { return is_logistic ? logistic_steepness : exponential.rate; }
  // In time, from `elapsed` on. The poles of a logistic curve lie pi / slope off the real axis.
  RECALLSURV_INLINE Roughness roughness(V elapsed) const {
    if (!is_logistic) return exponential.roughness(elapsed);
    return {splat(0.32 * logistic_steepness), splat(logistic_steepness)};
  }
  RECALLSURV_NOINLINE void chances(Panel& panel) const {
    is_logistic ? logistic.chances(panel) : exponential.chances(panel);
  }
  RECALLSURV_NOINLINE void add(const Panel& panel, Scores scores, const RowTerms& terms) const {
    is_logistic ? logistic.add(panel, scores, with_hessian, terms)
                : exponential.add(panel, scores, terms);
  }
};
