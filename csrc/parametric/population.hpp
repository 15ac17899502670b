// Two mixtures that apply to any family and recall: a share who never have the event,
// and the mean over an interview age that is known only to the year.
// Included once for each instruction set, inside a namespace.

// The share p who never have the event, from its log-odds.
struct NeverShare {
  V log_odds, share, rest, log_larger;  // the last is the log of the larger of p and 1 - p

  static RECALLSURV_INLINE NeverShare of(V log_odds) {
    const V small = exp(-abs(log_odds)), large = 1 / (1 + small);
    return {log_odds, log_odds > 0 ? large : small * large, log_odds > 0 ? small * large : large,
            log(large)};
  }

  // A likelihood L becomes (1 - p) L, and p + (1 - p) L in the lanes that are `censored` on the
  // right. The log-odds are predictor `at`, of `n`.
  RECALLSURV_NOINLINE void mix(Mask censored, std::size_t at, std::size_t n,
                               RowTerms& terms) const {
    const V log_rest = log_larger - max(log_odds, 0.0);
    V* own = terms.row(at);
    for (std::size_t i = at + 1; i < n; ++i) terms.row(i)[at] = V{};
    if (!any(censored)) {
      for (std::size_t j = 0; j < at; ++j) own[j] = V{};
      own[at] = -share * rest;
      terms.gradient[at] = -share;
      terms.value += log_rest;
      return;
    }
    // The posterior chance of never having the event, by Bayes' rule. L may have underflowed.
    const V posterior = terms.value > -1e300 ? log_odds - terms.value : splat(1e300);
    const NeverShare given = of(censored ? posterior : splat(-kInf));
    const V variance = given.share * given.rest;
    const Mask matters = given.rest > 1e-100;
    for (std::size_t i = 0; i < at; ++i) {
      const V score = terms.gradient[i] = matters ? terms.gradient[i] : V{};
      V* second = terms.row(i);
      own[i] = -variance * score;
      for (std::size_t j = 0; j <= i; ++j) {
        second[j] = matters ? given.rest * second[j] - own[i] * terms.gradient[j] : V{};
      }
    }
    for (std::size_t i = 0; i < at; ++i) terms.gradient[i] *= given.rest;
    own[at] = variance - share * rest;
    terms.gradient[at] = given.share - share;
    // log(p + (1 - p) L) = log(1 - p) + the larger of log L and the log-odds, less the log of the
    // larger of the two posterior chances.
    terms.value = log_rest + (given.log_odds > 0 ? log_odds : terms.value) - given.log_larger;
  }
};

// A weighted sum of likelihoods, each given by its log, kept as a multiple of the largest so far.
struct LikelihoodSum {
  RowTerms sums;  // `value` is the log of that largest
  V mass;

  RECALLSURV_INLINE void clear(std::size_t n) {
    sums.clear(n);
    sums.value = splat(-1e300);
    mass = V{};
  }

  RECALLSURV_NOINLINE void add(V weight, const RowTerms& terms, std::size_t n) {
    const Mask positive = terms.value > -1e300;
    const V largest_log = positive ? max(sums.value, terms.value) : sums.value;
    const V kept = exp(sums.value - largest_log),
            added = positive ? weight * exp(terms.value - largest_log) : V{};
    sums.value = largest_log;
    mass = kept * mass + added;
    for (std::size_t i = 0; i < n; ++i) {
      const V score = terms.gradient[i], *second = terms.row(i);
      V* row = sums.row(i);
      sums.gradient[i] = kept * sums.gradient[i] + (positive ? added * score : V{});
      for (std::size_t j = 0; j <= i; ++j) {
        row[j] = kept * row[j] + (positive ? added * (second[j] + score * terms.gradient[j]) : V{});
      }
    }
  }

  // Leaves the log of the sum, with its derivatives, in `sums`.
  RECALLSURV_INLINE void finish(std::size_t n) {
    sums.take_logarithm(n, mass);
    sums.value += log(mass);
  }
};
