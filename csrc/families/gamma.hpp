// The families that are location + scale x the log-gamma law with a shape q.
// Included once for each instruction set, inside a namespace.
//
//   generalized gamma   of log time; the shapes are the log scale and q.
//   gamma               the same with q = scale, so that the gamma's own shape is 1 / scale^2. The
//                       predictor is the log of its own scale: location + 2 log(scale).
//   Coale-McNeil        of time, with q fixed (Coale and McNeil 1972, Journal of the American
//                       Statistical Association). The parameters are the mean and the log sd.

class Gamma : public Standardization {
 public:
  static constexpr std::size_t kMost = 3;
  std::size_t size() const { return size_; }

  struct GeneralizedRules : ScaleRules<false> {
    explicit GeneralizedRules(const std::vector<double>& given) : ScaleRules(given) {
      n_shapes = 2;
    }
    double max_step(std::size_t j, double value, double unit) const override {
      return j == 2 ? 1 : ScaleRules::max_step(j, value, unit);
    }
    bool degenerate(const double* shapes, double size, const DataScales& scales) const override {
      return std::abs(shapes[1]) > kLargestQ || ScaleRules::degenerate(shapes, size, scales);
    }
  };

  struct OrdinaryRules : ScaleRules<false> {
    explicit OrdinaryRules(const std::vector<double>& given) : ScaleRules(given) {}
    double start(const TimeSummary& times, double* shapes) const override {
      const double center = ScaleRules::start(times, shapes);
      shapes[0] = shapes[0] < 0.5 ? shapes[0] : 0.5;
      return center + 2 * shapes[0] + 0.25 * std::exp(2 * shapes[0]);
    }
    void widen(double*, std::size_t, double* shapes) const override { shapes[0] += 0.1; }
    double parameter_scale(std::size_t, const double*, const DataScales&) const override {
      return 1;
    }
    double max_step(std::size_t j, double, double) const override { return j == 0 ? 10 : 1; }
    bool degenerate(const double* shapes, double, const DataScales&) const override {
      return !(shapes[0] > -12 && std::exp(shapes[0]) < kLargestQ);
    }
  };

  Gamma(const Family& family, const double* shapes)
      : Standardization(family.positive,
                        shapes[0] + (family.positive ? 0 : std::log(kScaleOverSd))),
        size_(1 + family.n_shapes),
        q_(size_ == 3  ? shapes[1]
           : positive_ ? scale_
                       : kMarriageQ),
        law_(q_) {
    if (size_ == 3) return;
    shift_ = positive_ ? -2 * log_scale_ : -kMeanLessLocation * scale_;
    dependence_ = positive_ ? Dependence{-2 * inverse_scale_, 0, q_}
                            : Dependence{-kMeanLessLocation, -kMeanLessLocation, 0};
  }

  RECALLSURV_INLINE void locate(V predictor) { location_ = predictor + shift_; }

  struct Node : Exponent {
    V value;
  };

  RECALLSURV_NOINLINE void point(V time, Term<kMost>& out) const {
    V log_jacobian;
    const V w = standardize(time, log_jacobian);
    term(w, node(w), out);
    out.value -= log_jacobian;
  }

  RECALLSURV_NOINLINE void window(V lower, V upper, Term<kMost>& out) const {
    const Window w = span(lower, upper);
    const Mask has_a = w.a > -kInf, has_b = w.b < kInf, across = (w.a <= 0) & (w.b > 0);
    const V a = has_a ? within_range(w.a) : V{}, b = has_b ? within_range(w.b) : V{};
    const Exponent at_a = law_.exponent(a), at_b = law_.exponent(b);
    const Integrals from_a = any(has_a) ? law_.tail(a, at_a) : Integrals{};
    const Integrals from_b = any(has_b) ? law_.tail(b, at_b) : Integrals{};

    // Everything is divided by the highest density in the window. A tail above 0 is what lies
    // beyond the end, and one below 0 what lies before it.
    const V least = across ? V{} : w.a > 0 ? at_a.g : at_b.g;
    const V height_a = has_a ? exp(least - at_a.g) : V{},
            height_b = has_b ? exp(least - at_b.g) : V{};
    const V of_a = a > 0 ? height_a : -height_a, of_b = b > 0 ? -height_b : height_b;
    const V of_whole = across ? splat(1) : V{};
    const Integrals whole = law_.whole();
    const V mass = of_whole * whole.mass + of_a * from_a.mass + of_b * from_b.mass,
            inverse = 1 / mass;
    const V d_q = (of_whole * whole.first + of_a * from_a.first + of_b * from_b.first) * inverse;
    const V second = of_whole * whole.second + of_a * from_a.second + of_b * from_b.second;

    const Ends ends{log(mass) - least - law_.log_z(), height_a * inverse, height_b * inverse,
                    at_a.d_w, at_b.d_w};
    const V mixed_a = ends.ratio_a * (at_a.d_q - d_q), mixed_b = ends.ratio_b * (at_b.d_q - d_q);
    of_ends(a, b, ends, out);
    out.gradient[2] = d_q - law_.log_z_q();
    out.hessian[3] = mixed_a - mixed_b;
    out.hessian[4] = a * mixed_a - b * mixed_b;
    out.hessian[5] = second * inverse - d_q * d_q - law_.log_z_qq();
    reparameterize(out);

    const Mask narrow = w.width * (1 + std::abs(q_) + abs(at_a.d_w)) < kNarrow;
    if (!any(narrow)) return;
    Term<kMost> middle;
    term(a + 0.5 * w.width, node(a + 0.5 * w.width), middle);
    middle.value += log(w.width);
    out.take(narrow, middle, kMost);
  }

  // Near its mode the law is like the normal, and on its steep side like the extreme-value law.
  // With q < 0 a panel runs down towards that side.
  RECALLSURV_INLINE Roughness roughness(V w) const {
    const V x = min(q_ * w, 200.0), narrowing = quick_exp(0.5 * x),
            slope = abs(law_.exponent(w).d_w);
    const V pole = 0.5 * (q_ < 0 ? max(narrowing, 1.0) : narrowing) +
                   std::abs(q_) / max(q_ < 0 ? -0.3 * x : -x, 1.5);
    return {pole, max(slope, q_ > 1 ? 1 / q_ : 1.0)};
  }

  RECALLSURV_INLINE Node node(V w) const {
    const Exponent at = law_.exponent(within_range(w));
    return {at, -at.g - law_.log_z()};
  }

  RECALLSURV_INLINE void term(V w, const Node& at, Term<kMost>& out) const {
    of_density(w, {at.value, at.d_w, at.d_ww}, out);
    out.gradient[2] = at.d_q - law_.log_z_q();
    out.hessian[3] = -at.d_wq;
    out.hessian[4] = -w * at.d_wq;
    out.hessian[5] = at.d_qq - law_.log_z_qq();
    reparameterize(out);
  }

  RECALLSURV_INLINE Range effective_support(const Node& at, V depth) const {
    // A long tail's mass is large beside its density, so it is cut further out.
    depth += at.g + std::log1p(q_ * q_);
    return {law_.bound(depth, -1), law_.bound(depth, 1)};
  }

 private:
  static constexpr double kLargestQ = 12;
  // The standard schedule's F is 1 - P(0.604, exp(-1.896 (z + 0.805))), for z in sd from the mean:
  // q = -1 / sqrt(0.604), scale / sd = |q| / 1.896, and the mean is above the location by
  // (0.805 + log(0.604) / 1.896) sd, here in units of the scale.
  static constexpr double kMarriageQ = -1.2867125316374468, kScaleOverSd = 0.6786458500197504;
  static constexpr double kMeanLessLocation = 0.7943490825040567;

  // With two parameters, the location and q are functions of the log scale. These are the
  // location's first and second derivatives, in units of the scale, and both of q's, which are
  // equal.
  struct Dependence {
    double location, location_second, q;
  };

  static RECALLSURV_INLINE V within_range(V w) { return max(min(w, 1e20), -1e20); }

  // The chain rule from the three parameters of the generalized gamma to two.
  RECALLSURV_INLINE void reparameterize(Term<kMost>& t) const {
    if (size_ == 3) return;
    const double m = dependence_.location, k = dependence_.q;
    const V with_location = m * t.hessian[0] + t.hessian[1] + k * t.hessian[3];
    const V with_scale = m * t.hessian[1] + t.hessian[2] + k * t.hessian[4];
    const V with_q = m * t.hessian[3] + t.hessian[4] + k * t.hessian[5];
    t.hessian[1] = with_location;
    t.hessian[2] = m * with_location + with_scale + k * (with_q + t.gradient[2]) +
                   dependence_.location_second * t.gradient[0];
    t.gradient[1] += m * t.gradient[0] + k * t.gradient[2];
  }

  std::size_t size_;
  double q_, shift_ = 0;
  Dependence dependence_{};
  LogGamma law_;
};
