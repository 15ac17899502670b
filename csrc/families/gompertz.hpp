// The hazard is exp(predictor + shape x t). With a negative shape it fades, and a window without
// an end holds those who never have the event.
// Included once for each instruction set, inside a namespace.

class Gompertz {
 public:
  static constexpr std::size_t kMost = 2;
  static constexpr std::size_t size() { return kMost; }

  struct Rules : Family {
    explicit Rules(const std::vector<double>& given) {
      if (!given.empty()) throw std::invalid_argument("this family takes no constants");
    }
    // The cumulative hazard is 1 at the center, and about as steep there as a Weibull's.
    double start(const Glance& times, double* shapes) const override {
      const double late = std::expm1(times.latest - times.center);
      double rise = times.spread > 0 && times.spread < 1 ? 1 / times.spread - times.spread : 0;
      if (rise * late > 5) rise = 5 / late;
      shapes[0] = rise * std::exp(-times.center);
      return -times.center - (rise > 0 ? rise + std::log(-std::expm1(-rise) / rise) : 0);
    }
    void widen(double*, std::size_t, double* shapes) const override { shapes[0] /= 4; }
    double unit(std::size_t j, const double* shapes, const Extents& extents) const override {
      // In a steep curve the two move together, and far.
      const double time = std::exp(extents.center), steepness = 1 + std::abs(shapes[0]) * time;
      return j == 0 ? steepness : steepness / time;
    }
    double longest_step(std::size_t j, double, double unit) const override {
      return (j == 0 ? 5 : 2) * unit;
    }
    bool degenerate(const double* shapes, double, const Extents& extents) const override {
      return !(std::abs(shapes[0]) * std::exp(extents.center) < 1e8);
    }
  };

  Gompertz(const Family&, const double* shapes) : shape_(shapes[0]) {}

  static double per_unit() { return 1; }
  RECALLSURV_INLINE void locate(V predictor) { log_rate_ = predictor; }

  struct Node {
    V value, time, total;  // the last is the cumulative hazard
    Term<kMost> log_total;
  };

  RECALLSURV_APART void point(V time, Term<kMost>& out) const {
    term(V{}, at_time(max(time, 1e-300)), out);
  }

  RECALLSURV_APART void window(V lower, V upper, Term<kMost>& out) const {
    const Mask has_start = lower > 0, has_end = upper < kInf;
    const Term<kMost> a = log_total(has_start ? lower : V{}), b = log_total(has_end ? upper : V{});
    const Ends ends = Extreme::ends(a.value, has_end ? b.value : splat(kInf));
    chain_ends<true>(ends, a, b, kMost, out);
    const V change =
        (b.value - a.value) * (1 + abs(ends.slope_a)) + (upper - lower) * std::abs(shape_);
    mend_narrow(*this, has_start & has_end & (change < kNarrow), lower, upper, out);
  }

  // The variable of integration is time x (rate + |shape|).
  RECALLSURV_INLINE Window span(V lower, V upper) {
    speed_ = exp(max(log_rate_, -600.0)) + std::abs(shape_);
    pace_ = 1 / speed_;
    log_speed_ = log(speed_);
    lower = max(lower, 0.0);
    return {lower * speed_, upper * speed_, (upper - lower) * speed_};
  }
  RECALLSURV_INLINE V time_at(V x) const { return x * pace_; }
  RECALLSURV_INLINE V pace(V) const { return pace_; }
  static double curl() { return 0; }
  static RECALLSURV_INLINE V room(V) { return splat(kInf); }
  RECALLSURV_INLINE V mode() const {
    return shape_ > 0 ? max(std::log(shape_) - log_rate_, 0.0) * speed_ / shape_ : V{};
  }
  RECALLSURV_INLINE Roughness roughness(V x) const {
    if (shape_ <= 0) return Extreme::roughness(V{});
    return Extreme::roughness(log_rate_ + shape_ * time_at(x) - log_speed_);
  }

  RECALLSURV_INLINE Node node(V x) const {
    Node at = at_time(max(time_at(x), 1e-300));
    at.value -= log_speed_;
    return at;
  }

  static RECALLSURV_INLINE void term(V, const Node& at, Term<kMost>& out) {
    const V slope = at.log_total.gradient[1], moved = at.total * slope;
    out = {at.value,
           {1 - at.total, at.time - moved},
           {-at.total, -moved, -moved * slope - at.total * at.log_total.hessian[2]}};
  }

  // The density of x is below the hazard / speed, and below (1 + H) exp(-H) for a cumulative
  // hazard H = rate (exp(shape t) - 1) / shape.
  RECALLSURV_INLINE Range reach(const Node& at, V depth) const {
    depth -= at.value;
    const V total = depth + log(depth) + 1, flat = total * exp(min(-log_rate_, 600.0));
    if (shape_ <= 0) return {V{}, speed_ * (shape_ * flat > -0.5 ? 1.4 * flat : depth / -shape_)};
    const V log_ratio = log(total * shape_) - log_rate_;
    const V top = (max(log_ratio, 0.0) + exp(-abs(log_ratio))) / shape_;
    return {speed_ * (log_speed_ - log_rate_ - depth) / shape_, speed_ * min(top, flat)};
  }

 private:
  // The log of H is log(rate t) + log((exp(y) - 1) / y), with y = shape x t.
  RECALLSURV_APART Term<kMost> log_total(V time) const {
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
    const Term<kMost> logged = log_total(time);
    const V total = exp(logged.value);
    return {log_rate_ + shape_ * time - total, time, total, logged};
  }

  V log_rate_{}, speed_{}, pace_{}, log_speed_{};
  double shape_;
};
