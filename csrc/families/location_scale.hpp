// Families in which time, or its logarithm, is location + scale x a standard law. The one shape is
// the log of the scale, and derivatives in the location are in units of the scale.
// Included once for each instruction set, inside a namespace.

template <bool kLightTail>
struct ScaleRules : Family {
  explicit ScaleRules(const std::vector<double>& given) {
    if (!given.empty()) throw std::invalid_argument("this family takes no constants");
  }

  double start(const TimeSummary& times, double* shapes) const override {
    const double least = kLightTail ? (times.latest - times.center) / 5 : 0;
    const double scale = times.spread < least ? least : times.spread;
    shapes[0] = scale > 0 ? std::log(scale) : 0;
    return times.center;
  }
  void widen(double*, std::size_t, double* shapes) const override { shapes[0] += 1.5; }
  double parameter_scale(std::size_t j, const double* shapes, const DataScales&) const override {
    return j == 0 ? std::exp(shapes[0]) : 1;
  }
  double max_step(std::size_t j, double, double unit) const override {
    return j == 0 ? 10 * unit : 1.5;
  }
  bool degenerate(const double* shapes, double size, const DataScales& scales) const override {
    const double scale = std::exp(shapes[0]);
    return !(scale > 1e-12 * size && scale < 1e4 * scales.span);
  }
};

// Between time and the standard variable z, which is also the variable of integration.
class Standardization : public Analytic {
 public:
  Standardization(bool positive, double log_scale)
      : scale_(std::exp(log_scale)),
        inverse_scale_(std::exp(-log_scale)),
        log_scale_(log_scale),
        positive_(positive) {}

  double predictor_factor() const { return inverse_scale_; }
  RECALLSURV_INLINE void locate(V location) { location_ = location; }

  RECALLSURV_INLINE Window span(V lower, V upper) const {
    V width = upper - lower;
    if (positive_) {
      const V relative = width / upper;
      lower = log(max(lower, 0.0));
      upper = log(upper);
      width = relative < 1e-5 ? relative + 0.5 * relative * relative : upper - lower;
    }
    return {(lower - location_) * inverse_scale_, (upper - location_) * inverse_scale_,
            width * inverse_scale_};
  }

  RECALLSURV_INLINE V time_at(V z) const {
    const V position = location_ + scale_ * z;
    return positive_ ? quick_exp(position) : position;
  }
  RECALLSURV_INLINE V jacobian(V time) const { return positive_ ? scale_ * time : splat(scale_); }
  double transform_pole() const { return positive_ ? 0.6 * scale_ : 0; }
  static RECALLSURV_INLINE V mode() { return V{}; }

 protected:
  RECALLSURV_INLINE V position(V end) const {
    return ((positive_ ? log(max(end, 0.0)) : end) - location_) * inverse_scale_;
  }

  // z at an exact time, and the log of dt / dz there.
  RECALLSURV_INLINE V standardize(V time, V& log_jacobian) const {
    // Only the exponential family is given times of 0, and its density is flat there.
    if (positive_) time = log(max(time, 1e-300));
    log_jacobian = positive_ ? time + log_scale_ : splat(log_scale_);
    return (time - location_) * inverse_scale_;
  }

  // The next two fill in the location and the log scale, whatever other parameters there are.
  template <std::size_t kMost>
  static RECALLSURV_INLINE void of_density(V z, const Density& at, Term<kMost>& term) {
    const V mixed = at.first + z * at.second;
    term.value = at.value;
    term.gradient[0] = -at.first;
    term.gradient[1] = -1 - z * at.first;
    term.hessian[0] = at.second;
    term.hessian[1] = mixed;
    term.hessian[2] = z * mixed;
  }

  // An infinite end comes as 0.
  template <std::size_t kMost>
  static RECALLSURV_INLINE void of_ends(V a, V b, const Ends& ends, Term<kMost>& term) {
    const V derivative_a = ends.ratio_a * ends.dlog_a, derivative_b = ends.ratio_b * ends.dlog_b;
    const V mixed_a = ends.ratio_a + a * derivative_a, mixed_b = ends.ratio_b + b * derivative_b;
    const V d_location = term.gradient[0] = ends.ratio_a - ends.ratio_b;
    const V d_scale = term.gradient[1] = a * ends.ratio_a - b * ends.ratio_b;
    term.value = ends.log_mass;
    term.hessian[0] = derivative_b - derivative_a - d_location * d_location;
    term.hessian[1] = mixed_b - mixed_a - d_location * d_scale;
    term.hessian[2] = b * mixed_b - a * mixed_a - d_scale * d_scale;
  }

  V location_{};
  double scale_, inverse_scale_, log_scale_;
  bool positive_;
};

template <class Law>
class LocationScale : public Standardization {
 public:
  using Rules = ScaleRules<Law::kLightTail>;
  using Node = Density;
  static constexpr std::size_t kMost = 2;
  static constexpr std::size_t size() { return kMost; }

  LocationScale(const Family& family, const double* shapes)
      : Standardization(family.positive, shapes[0]) {}

  RECALLSURV_INLINE void point(V time, Term<kMost>& term) const {
    V log_jacobian;
    const V z = standardize(time, log_jacobian);
    of_density(z, node(z), term);
    term.value -= log_jacobian;
  }

  // "Not yet" and limits of truncation are open at one end in every lane. With that end a
  // constant, the compiler drops the work on it.
  RECALLSURV_NOINLINE void window(V lower, V upper, Term<kMost>& term) const {
    if (!any(upper < kInf)) return between({position(lower), splat(kInf), splat(kInf)}, term);
    if (!any(lower > -kInf)) return between({splat(-kInf), position(upper), splat(kInf)}, term);
    between(span(lower, upper), term);
  }

  RECALLSURV_INLINE void between(const Window& z, Term<kMost>& term) const {
    const Ends ends = Law::ends(z.a, z.b);
    const V a = z.a > -kInf ? z.a : V{};
    of_ends(a, z.b < kInf ? z.b : V{}, ends, term);
    const Mask narrow = z.width * (1 + abs(ends.dlog_a)) < kNarrow;
    if (!any(narrow)) return;
    Term<kMost> middle;
    of_density(a + 0.5 * z.width, node(a + 0.5 * z.width), middle);
    middle.value += log(z.width);
    term.take(narrow, middle, kMost);
  }

  static RECALLSURV_INLINE Roughness roughness(V z) { return Law::roughness(z); }
  static RECALLSURV_INLINE Node node(V z) {
    Density at = Law::density(z);
    at.value += Law::kLogConstant;
    return at;
  }
  static RECALLSURV_INLINE void term(V z, const Node& at, Term<kMost>& out) {
    of_density(z, at, out);
  }
  static RECALLSURV_INLINE Range effective_support(const Node& at, V depth) {
    depth -= at.value - Law::kLogConstant;
    return {Law::lower_bound(depth), Law::upper_bound(depth)};
  }
};
