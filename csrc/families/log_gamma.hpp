// The standard law of Prentice (1974, Biometrika): its density is exp(-g(w)) / Z, with
//   g(w) = (exp(q w) - 1 - q w) / q^2,
// which is the normal law at q = 0, and the extreme-value law at q = 1.
// Included once for each instruction set, inside a namespace.
//
// Its cdf is an incomplete gamma function, whose series fail as q nears 0 and have no simple
// derivative in q. But q is one number for a whole pass. So a table holds the integrals of
// exp(-g), and of its first two derivatives in q, over the tail beyond each of some nodes, and a
// short Gauss rule goes from the nearest node to any w. Z comes from the same table.

// g, and the derivatives of -g in w and in q.
struct Exponent {
  V g, d_w, d_ww, d_q, d_qq, d_wq;
};

// The integrals of exp(-g) and of its two derivatives in q.
struct Integrals {
  V mass, first, second;
};

class LogGamma {
 public:
  explicit LogGamma(double q) : q_(q) {
    const double steep = std::abs(q) / 3;
    panels_ = 64 * (steep < 1 ? 1 : steep < 3 ? static_cast<std::size_t>(steep) + 1 : 4);
    fill(0, -1);
    fill(kSide, 1);
    for (std::size_t k = 0; k < 3; ++k) whole_[k] = tails_[k][0] + tails_[k][kSide];
    log_z_ = std::log(whole_[0]);
    log_z_q_ = whole_[1] / whole_[0];
    log_z_qq_ = whole_[2] / whole_[0] - log_z_q_ * log_z_q_;
  }

  // log Z, and its derivatives in q.
  double log_z() const { return log_z_; }
  double log_z_q() const { return log_z_q_; }
  double log_z_qq() const { return log_z_qq_; }

  // With x = q w and f[k] = (exp(x) - the first k terms of its series) / x^k, g is w^2 f[2], and
  // the derivative of f[k] is f[k] - k f[k + 1].
  RECALLSURV_NOINLINE Exponent exponent(V w) const {
    static constexpr double kSeries[] = {1.0 / 355687428096000,
                                         1.0 / 20922789888000,
                                         1.0 / 1307674368000,
                                         1.0 / 87178291200,
                                         1.0 / 6227020800,
                                         1.0 / 479001600,
                                         1.0 / 39916800,
                                         1.0 / 3628800,
                                         1.0 / 362880,
                                         1.0 / 40320,
                                         1.0 / 5040,
                                         1.0 / 720,
                                         1.0 / 120,
                                         1.0 / 24};
    const V x = min(q_ * w, 200.0);
    const Mask small = abs(x) < 0.75;
    const V near = small ? x : V{};
    V f4 = polynomial(near, kSeries), f3 = 1.0 / 6 + near * f4, f2 = 0.5 + near * f3;
    V f1 = 1 + near * f2, exp_x = 1 + near * f1;
    if (any(abs(x) >= 0.75)) {
      const V inverse = 1 / (small ? splat(1) : x);
      exp_x = small ? exp_x : exp(max(x, -300.0));
      f1 = small ? f1 : (exp_x - 1) * inverse;
      f2 = small ? f2 : (f1 - 1) * inverse;
      f3 = small ? f3 : (f2 - 0.5) * inverse;
      f4 = small ? f4 : (f3 - 1.0 / 6) * inverse;
    }
    const V square = w * w;
    return {square * f2,
            -w * f1,
            -exp_x,
            square * w * (2 * f3 - f2),
            square * square * (4 * f3 - f2 - 6 * f4),
            square * (f2 - f1)};
  }

  // No nearer to 0 than the w, on the side of `sign`, at which g is `depth`.
  RECALLSURV_NOINLINE V bound(V depth, double sign) const {
    const V root = exp(0.5 * log(2 * depth)), y = std::abs(q_) * root;
    if (q_ * sign <= 0) return sign * root * (1 + 0.5 * y);
    return y < 1e-3 ? sign * root : log(1 + y + 0.5 * y * y) / q_;
  }

  // Over the tail that leads away from 0, from a finite w, and times exp(g(w)).
  RECALLSURV_NOINLINE Integrals tail(V w, const Exponent& at) const {
    Index nearest[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const double place = std::sqrt(2 * get(at.g, lane)) * (static_cast<double>(panels_) / kRoot);
      const std::size_t node = place < panels_ ? static_cast<std::size_t>(place + 0.5) : panels_;
      nearest[lane] = static_cast<Index>(node + (get(w, lane) > 0 ? kSide : 0));
    }
    const Mask far = at.g > 0.5 * kRoot * kRoot;
    const V g = far ? V{} : at.g, from = far ? V{} : w, scale = exp(g);
    const V step = far ? V{} : gather(nodes_, nearest) - w;
    Integrals sums = panel(gauss_rules()[2], from, step, w > 0 ? step : -step, g);
    sums.mass += scale * gather(tails_[0], nearest);
    sums.first += scale * gather(tails_[1], nearest);
    sums.second += scale * gather(tails_[2], nearest);
    if (!any(far)) return sums;
    const Integrals rest = far_tail(far ? w : splat(1), exponent(far ? w : splat(1)));
    return {far ? rest.mass : sums.mass, far ? rest.first : sums.first,
            far ? rest.second : sums.second};
  }

  RECALLSURV_INLINE Integrals whole() const {
    return {splat(whole_[0]), splat(whole_[1]), splat(whole_[2])};
  }

 private:
  // The nodes are evenly spaced in sqrt(2 g), up to this.
  static constexpr double kRoot = 8;
  static constexpr std::size_t kSide = 256 + 2 * 8;
  // Gauss-Laguerre, with the weights times exp(node).
  static constexpr double kLaguerreNodes[] = {
      0.17027963230510093, 0.90370177679938,   2.251086629866131,  4.266700170287659,
      7.0459054023934655,  10.758516010180996, 15.740678641278004, 22.863131736889265};
  static constexpr double kLaguerreWeights[] = {
      0.43772341049290825, 1.033869347665602, 1.6697097656587836, 2.3769247017586097,
      3.2085409133479383,  4.2685755108251,   5.818083368671945,  8.906226215292264};

  static RECALLSURV_INLINE void add(V weight, const Exponent& at, Integrals& sums) {
    sums.mass += weight;
    sums.first += weight * at.d_q;
    sums.second += weight * (at.d_q * at.d_q + at.d_qq);
  }

  // From `from` to `from + step`, times exp(g) and with the sign of `length`.
  RECALLSURV_NOINLINE Integrals panel(const GaussRule& rule, V from, V step, V length, V g) const {
    Integrals sums{};
    for (std::size_t i = 0; i < rule.size; ++i) {
      const Exponent at = exponent(from + step * rule.nodes[i]);
      add(length * rule.weights[i] * quick_exp(g - at.g), at, sums);
    }
    return sums;
  }

  // So far out, the density is all but exponential. Where g is so large that rounding hides its
  // changes, it is taken to be that.
  RECALLSURV_NOINLINE Integrals far_tail(V w, const Exponent& start) const {
    const V step = -1 / start.d_w;
    Integrals sums{};
    for (std::size_t i = 0; i < 8; ++i) {
      const Exponent at = exponent(w + step * kLaguerreNodes[i]);
      const V fall = start.g > 1e7 ? splat(-kLaguerreNodes[i]) : start.g - at.g;
      add(abs(step) * kLaguerreWeights[i] * quick_exp(fall), at, sums);
    }
    return sums;
  }

  void keep(std::size_t j, const Integrals& sums, std::size_t lane, double scale) {
    tails_[0][j] = scale * get(sums.mass, lane);
    tails_[1][j] = scale * get(sums.first, lane);
    tails_[2][j] = scale * get(sums.second, lane);
  }

  RECALLSURV_NOINLINE void fill(std::size_t first, double sign) {
    double* nodes = nodes_ + first;
    double roots[kLanes];
    nodes[0] = 0;
    for (std::size_t j = 1; j <= panels_; j += kLanes) {
      for (std::size_t lane = 0; lane < kLanes; ++lane)
        roots[lane] = kRoot * static_cast<double>(j + lane) / static_cast<double>(panels_);
      // g is convex, so Newton's method converges monotonically from outside.
      const V depth = 0.5 * load(roots) * load(roots);
      V w = bound(depth, sign);
      for (int step = 0; step < 3; ++step) {
        const Exponent at = exponent(w);
        w += (at.g - depth) / at.d_w;
      }
      for (std::size_t lane = 0; lane < kLanes; ++lane) nodes[j + lane] = get(w, lane);
    }
    for (std::size_t j = 0; j < panels_; j += kLanes) {
      const V from = load(nodes + j), step = load(nodes + j + 1) - from;
      const Integrals sums = panel(gauss_rules()[4], from, step, abs(step), V{});
      for (std::size_t lane = 0; lane < kLanes; ++lane) keep(first + j + lane, sums, lane, 1);
    }
    const Exponent last = exponent(splat(nodes[panels_]));
    keep(first + panels_, far_tail(splat(nodes[panels_]), last), 0, std::exp(-get(last.g, 0)));
    for (double* sums : tails_) {
      for (std::size_t j = first + panels_; j-- > first;) sums[j] += sums[j + 1];
    }
  }

  double q_, log_z_, log_z_q_, log_z_qq_, whole_[3];
  std::size_t panels_;
  double nodes_[2 * kSide], tails_[3][2 * kSide];  // those below 0, and then those above
};
