// The hazard is exp(predictor + shape x t). With a negative shape it tends to 0, and a window
// without an end holds those who never have the event.
// Included once for each instruction set, inside a namespace.

class Gompertz : public Analytic {
 public:
  static constexpr std::size_t kMost = 2;
  static constexpr std::size_t size() { return kMost; }

  struct Rules : Family {
    explicit Rules(const std::vector<double>& given) {
      if (!given.empty()) throw std::invalid_argument("this family takes no constants");
    }
    // The cumulative hazard is 1 at the center, and about as steep there as a Weibull's.
    double start(const TimeSummary& times, double* shapes) const override {
      const double late = std::expm1(times.latest - times.center);
      double growth = times.spread > 0 && times.spread < 1 ? 1 / times.spread - times.spread : 0;
      if (growth * late > 5) growth = 5 / late;
      shapes[0] = growth * std::exp(-times.center);
      return -times.center - (growth > 0 ? growth + std::log(-std::expm1(-growth) / growth) : 0);
    }
    void widen(double*, std::size_t, double* shapes) const override { shapes[0] /= 4; }
    double parameter_scale(std::size_t j, const double* shapes,
                           const DataScales& scales) const override {
      // In a steep curve the two are nearly collinear, and each alone may change by much.
      const double time = std::exp(scales.center), steepness = 1 + std::abs(shapes[0]) * time;
      return j == 0 ? steepness : steepness / time;
    }
    double max_step(std::size_t j, double, double unit) const override {
      return (j == 0 ? 5 : 2) * unit;
    }
    bool degenerate(const double* shapes, double, const DataScales& scales) const override {
      return !(std::abs(shapes[0]) * std::exp(scales.center) < 1e8);
    }
  };

  Gompertz(const Family&, const double* shapes) : shape_(shapes[0]) {}

  static double predictor_factor() { return 1; }
  RECALLSURV_INLINE void locate(V predictor) { log_rate_ = predictor; }

  struct Node {
    V value, time, cumulative;  // the last is the cumulative hazard
    Term<kMost> log_cumulative;
  };

  RECALLSURV_NOINLINE void point(V time, Term<kMost>& out) const {
    term(V{}, at_time(max(time, 1e-300)), out);
  }

  RECALLSURV_NOINLINE void window(V lower, V upper, Term<kMost>& out) const {
    const Mask has_start = lower > 0, has_end = upper < kInf;
    const Term<kMost> a = log_cumulative(has_start ? lower : V{}),
                      b = log_cumulative(has_end ? upper : V{});
    const Ends ends = Extreme::ends(a.value, has_end ? b.value : splat(kInf));
    chain_ends<true>(ends, a, b, kMost, out);
    const V change =
        (b.value - a.value) * (1 + abs(ends.dlog_a)) + (upper - lower) * std::abs(shape_);
    use_midpoint(*this, has_start & has_end & (change < kNarrow), lower, upper, out);
  }

  // The variable of integration is time x (rate + |shape|).
  RECALLSURV_INLINE Window span(V lower, V upper) {
    x_scale_ = exp(max(log_rate_, -600.0)) + std::abs(shape_);
    jacobian_ = 1 / x_scale_;
    log_x_scale_ = log(x_scale_);
    lower = max(lower, 0.0);
    return {lower * x_scale_, upper * x_scale_, (upper - lower) * x_scale_};
  }
  RECALLSURV_INLINE V time_at(V x) const { return x * jacobian_; }
  RECALLSURV_INLINE V jacobian(V) const { return jacobian_; }
  static double transform_pole() { return 0; }
  RECALLSURV_INLINE V mode() const {
    return shape_ > 0 ? max(std::log(shape_) - log_rate_, 0.0) * x_scale_ / shape_ : V{};
  }
  RECALLSURV_INLINE Roughness roughness(V x) const {
    if (shape_ <= 0) return Extreme::roughness(V{});
    return Extreme::roughness(log_rate_ + shape_ * time_at(x) - log_x_scale_);
  }

  RECALLSURV_INLINE Node node(V x) const {
    Node at = at_time(max(time_at(x), 1e-300));
    at.value -= log_x_scale_;
    return at;
  }

  static RECALLSURV_INLINE void term(V, const Node& at, Term<kMost>& out) {
    const V d_log = at.log_cumulative.gradient[1], d_cumulative = at.cumulative * d_log;
    out = {at.value,
           {1 - at.cumulative, at.time - d_cumulative},
           {-at.cumulative, -d_cumulative,
            -d_cumulative * d_log - at.cumulative * at.log_cumulative.hessian[2]}};
  }

  // The density of x is below the hazard / x_scale_, and below (1 + H) exp(-H) for a cumulative
  // hazard H = rate (exp(shape t) - 1) / shape.
  RECALLSURV_INLINE Range effective_support(const Node& at, V depth) const {
    depth -= at.value;
    const V cumulative = depth + log(depth) + 1, flat = cumulative * exp(min(-log_rate_, 600.0));
    if (shape_ <= 0) return {V{}, x_scale_ * (shape_ * flat > -0.5 ? 1.4 * flat : depth / -shape_)};
    const V log_ratio = log(cumulative * shape_) - log_rate_;
    const V last = (max(log_ratio, 0.0) + exp(-abs(log_ratio))) / shape_;
    return {x_scale_ * (log_x_scale_ - log_rate_ - depth) / shape_, x_scale_ * min(last, flat)};
  }

 private:
  // The log of H is log(rate t) + log((exp(y) - 1) / y), with y = shape x t.
  RECALLSURV_NOINLINE Term<kMost> log_cumulative(V time) const {
    const V y = shape_ * time, square = y * y;
    const Mask small = abs(y) < 0.1;
    const V size = max(abs(y), 1e-100);
    const Exponential fall = exp_both(-size);
    const V per_size = 1 / size, per_rest = -1 / fall.minus_one, odd = per_rest - per_size - 0.5;
    const V first =
        small ? y * (1.0 / 12 - square * (1.0 / 720 - square * (1.0 / 30240 - square / 1209600)))
              : (y > 0 ? odd : -odd);
    const V second = small
                         ? 1.0 / 12 - square * (1.0 / 240 - square * (1.0 / 6048 - square / 172800))
                         : per_size * per_size - fall.value * per_rest * per_rest;
    return {log_rate_ + max(y, 0.0) + log(time * (-fall.minus_one * per_size)),
            {splat(1), time * (0.5 + first)},
            {V{}, V{}, time * time * second}};
  }

  RECALLSURV_INLINE Node at_time(V time) const {
    const Term<kMost> logged = log_cumulative(time);
    const V cumulative = exp(logged.value);
    return {log_rate_ + shape_ * time - cumulative, time, cumulative, logged};
  }

  V log_rate_{}, x_scale_{}, jacobian_{}, log_x_scale_{};
  double shape_;
};
