// Royston and Parmar (2002, Statistics in Medicine): the cdf is that of a standard law at
// predictor + s(log t), for a natural cubic spline s that is 0 at its middle knot.
// Included once for each instruction set, inside a namespace.
//
// The shapes are the rises of s from each knot to the next, which are far less collinear than the
// paper's coefficients. The constants come as the law (0 extreme, 1 logistic, 2 normal) and the
// logs of the knots. The rules add to them the basis: for each stretch between knots and for each
// shape, the coefficients of u, u^2 and u^3, where u runs from 0 to 1.

constexpr std::size_t kMostKnots = 13;

// A view of the constants.
struct SplineBasis {
  SplineBasis(const std::vector<double>& constants, std::size_t shapes)
      : law(static_cast<int>(constants[0])),
        n(shapes),
        knots(&constants[1]),
        cubics(knots + n + 1) {}

  const double* cubic(std::size_t stretch, std::size_t shape) const {
    return cubics + 3 * (stretch * n + shape);
  }
  double width(std::size_t stretch) const { return knots[stretch + 1] - knots[stretch]; }
  // The slope in u is a quadratic, with these three coefficients in Bernstein's form.
  double control(std::size_t stretch, std::size_t shape, std::size_t k) const {
    const double* c = cubic(stretch, shape);
    return k == 0 ? c[0] : k == 1 ? c[0] + c[1] : c[0] + 2 * c[1] + 3 * c[2];
  }

  int law;
  std::size_t n;
  const double *knots, *cubics;
};

struct SplineRules : Family {
  explicit SplineRules(const std::vector<double>& given) {
    bool sound = given.size() > 2 && given.size() <= 1 + kMostKnots &&
                 (given[0] == 0 || given[0] == 1 || given[0] == 2);
    for (std::size_t k = 2; k < given.size(); ++k) {
      sound = sound && given[k] > given[k - 1] && std::isfinite(given[k] - given[k - 1]);
    }
    if (!sound) throw std::invalid_argument("a spline needs a law, and increasing knots");
    const std::size_t n = n_shapes = given.size() - 2;
    constants = given;
    constants.resize(given.size() + 3 * n * n);
    for (std::size_t shape = 0; shape < n; ++shape) add_to_basis(shape);
  }

  double start(const TimeSummary& times, double* shapes) const override {
    const SplineBasis basis(constants, n_shapes);
    double log_scale;
    ScaleRules<true>({}).start(times, &log_scale);
    for (std::size_t j = 0; j < n_shapes; ++j) shapes[j] = basis.width(j) * std::exp(-log_scale);
    return (basis.knots[n_shapes / 2] - times.center) * std::exp(-log_scale);
  }
  void widen(double* coefficients, std::size_t n, double* shapes) const override {
    for (std::size_t j = 0; j < n; ++j) coefficients[j] /= 4;
    for (std::size_t j = 0; j < n_shapes; ++j) shapes[j] /= 4;
  }
  double parameter_scale(std::size_t j, const double* shapes, const DataScales&) const override {
    return j > 0 && shapes[j - 1] > 1 ? shapes[j - 1] : 1;
  }
  double max_step(std::size_t, double value, double unit) const override {
    return 4 * unit + std::abs(value);
  }
  bool degenerate(const double* shapes, double, const DataScales&) const override {
    double rise = 0;
    for (std::size_t j = 0; j < n_shapes; ++j) rise += shapes[j];
    return !(rise > 1e-6 && rise < 1e8);
  }

  std::vector<double> kinks() const override {
    std::vector<double> times(n_shapes + 1);
    for (std::size_t k = 0; k <= n_shapes; ++k) times[k] = std::exp(constants[1 + k]);
    return times;
  }

  // A quadratic with the controls (a, b, c) is positive on [0, 1] just if a, c and b + sqrt(a c)
  // are. The barrier is the sum of their logs.
  bool constrained() const override { return true; }
  bool barrier(const double* shapes, Derivatives& sums) const override {
    const std::size_t n = n_shapes;
    const SplineBasis basis(constants, n);
    sums.clear(n);
    for (std::size_t stretch = 0; stretch < n; ++stretch) {
      double control[3] = {};
      for (std::size_t i = 0; i < 3 * n; ++i)
        control[i % 3] += shapes[i / 3] * basis.control(stretch, i / 3, i % 3);
      const double a = control[0], c = control[2], root = std::sqrt(a * c),
                   margin = control[1] + root;
      if (!(a > 0 && c > 0 && margin > 0)) return false;
      sums.value += std::log(a) + std::log(c) + std::log(margin);
      double of_a[kMostKnots], of_c[kMostKnots], of_margin[kMostKnots];  // slopes of the logs
      for (std::size_t i = 0; i < n; ++i) {
        of_a[i] = basis.control(stretch, i, 0) / a;
        of_c[i] = basis.control(stretch, i, 2) / c;
        of_margin[i] = (basis.control(stretch, i, 1) + 0.5 * root * (of_a[i] + of_c[i])) / margin;
        sums.gradient[i] += of_a[i] + of_c[i] + of_margin[i];
      }
      for (std::size_t i = 0; i < n; ++i) {
        for (std::size_t j = 0; j < n; ++j) {
          sums.hessian[i * n + j] -=
              of_a[i] * of_a[j] + of_c[i] * of_c[j] + of_margin[i] * of_margin[j] +
              0.25 * root / margin * (of_a[i] - of_c[i]) * (of_a[j] - of_c[j]);
        }
      }
    }
    return true;
  }

 private:
  // The natural spline that rises by 1 over one stretch. Its second derivatives at the knots solve
  // the usual tridiagonal system.
  void add_to_basis(std::size_t shape) {
    const std::size_t n = n_shapes;
    const SplineBasis basis(constants, n);
    double second[kMostKnots] = {}, next[kMostKnots] = {};
    for (std::size_t k = 1; k < n; ++k) {
      const double before = basis.width(k - 1), after = basis.width(k);
      const double pivot = 2 * (before + after) - before * next[k - 1];
      const double turn = (k == shape) / after - (k - 1 == shape) / before;
      next[k] = after / pivot;
      second[k] = (6 * turn - before * second[k - 1]) / pivot;
    }
    for (std::size_t k = n; k-- > 1;) second[k] -= next[k] * second[k + 1];
    for (std::size_t k = 0; k < n; ++k) {
      double* cubic = &constants[n + 2 + 3 * (k * n + shape)];
      const double square = basis.width(k) * basis.width(k);
      cubic[1] = square * second[k] / 2;
      cubic[2] = square * (second[k + 1] - second[k]) / 6;
      cubic[0] = (k == shape) - cubic[1] - cubic[2];
    }
  }
};

class Spline {
 public:
  using Rules = SplineRules;
  static constexpr std::size_t kMost = kMostKnots;
  std::size_t size() const { return basis_.n + 1; }

  Spline(const Family& family, const double* shapes) : basis_(family.constants, family.n_shapes) {
    const std::size_t n = basis_.n;
    double rise = 0;
    for (std::size_t k = 0; k < n; ++k) {
      per_width_[k] = 1 / basis_.width(k);
      double* cubic = cubics_[k];
      cubic[0] = cubic[1] = cubic[2] = 0;
      for (std::size_t i = 0; i < 3 * n; ++i) cubic[i % 3] += shapes[i / 3] * basis_.cubic(k, 0)[i];
      if (k < n / 2) first_ -= shapes[k];
      rise += shapes[k];
    }
    last_ = first_ + (rise_ = rise);
    for (std::size_t j = 0; j < n; ++j) {
      before_[j] = basis_.control(0, j, 0) * per_width_[0];
      after_[j] = basis_.control(n - 1, j, 2) * per_width_[n - 1];
      slope_before_ += shapes[j] * before_[j];
      slope_after_ += shapes[j] * after_[j];
    }
    x_scale_ = rise / (basis_.knots[n] - basis_.knots[0]);
    jacobian_ = 1 / x_scale_;
    shapes_ = shapes;
  }

  static double predictor_factor() { return 1; }
  RECALLSURV_INLINE void locate(V predictor) { predictor_ = predictor; }

  struct Node {
    V value, slope;  // the second is that of s
    Density law;
  };

  RECALLSURV_NOINLINE void point(V time, Term<kMost>& out) const {
    const V position = log(time);
    term(position * x_scale_, node(position * x_scale_), out);
    out.value -= position + std::log(jacobian_);
  }

  RECALLSURV_NOINLINE void window(V lower, V upper, Term<kMost>& out) const {
    const Mask has_start = lower > 0, has_end = upper < kInf;
    Term<kMost> a, b;
    standardize<false>(log(has_start ? lower : splat(1)), a, nullptr);
    standardize<false>(log(has_end ? upper : splat(1)), b, nullptr);
    const V from = has_start ? a.value : splat(-kInf), to = has_end ? b.value : splat(kInf);
    const Ends ends = basis_.law == 0   ? Extreme::ends(from, to)
                      : basis_.law == 1 ? Logistic::ends(from, to)
                                        : Normal::ends(from, to);
    chain_ends<false>(ends, a, b, size(), out);
    const V change = (to - from) * (1 + abs(ends.dlog_a));
    use_midpoint(*this, (change < kNarrow) & (upper - lower < kNarrow * upper), lower, upper, out);
  }

  // The variable of integration is log time x the mean slope of s.
  RECALLSURV_INLINE Window span(V lower, V upper) const {
    const V share = (upper - lower) / upper, a = log(max(lower, 0.0)), b = log(upper);
    return {a * x_scale_, b * x_scale_,
            (share < 1e-5 ? share + 0.5 * share * share : b - a) * x_scale_};
  }
  RECALLSURV_INLINE V time_at(V x) const { return quick_exp(x * jacobian_); }
  RECALLSURV_INLINE V jacobian(V time) const { return time * jacobian_; }
  double transform_pole() const { return 0.6 * jacobian_; }
  V mode() const { return inverse(V{}).upper; }

  // A panel ends at the next knot down. One that is within rounding of its top counts as passed.
  RECALLSURV_INLINE V distance_to_kink(V x) const {
    V distance_to_kink = splat(kInf);
    for (std::size_t k = 0; k <= basis_.n; ++k) {
      const V above = x - basis_.knots[k] * x_scale_;
      distance_to_kink = above > kOnKnot ? above : distance_to_kink;
    }
    return distance_to_kink;
  }

  // The law's own, for the steepest slope in the stretch, and more for the bend of a cubic.
  RECALLSURV_NOINLINE Roughness roughness(V x) const {
    V slope, steepest = splat(slope_before_), bend{};
    const V z = value_at(x * jacobian_, slope);
    for (std::size_t k = 0; k <= basis_.n; ++k) {
      const Mask above = x - basis_.knots[k] * x_scale_ > kOnKnot;
      steepest = above ? splat(k < basis_.n ? most_slope(k) : slope_after_) : steepest;
      bend = above ? splat(k < basis_.n ? per_width_[k] : 0) : bend;
    }
    const Roughness own = basis_.law == 0   ? Extreme::roughness(z)
                          : basis_.law == 1 ? Logistic::roughness(z)
                                            : Normal::roughness(z);
    return {(own.pole * steepest + 0.7 * bend) * jacobian_, own.growth * steepest * jacobian_};
  }

  RECALLSURV_NOINLINE Node node(V x) const {
    V slope;
    const V z = value_at(x * jacobian_, slope);
    const Density law = basis_.law == 0   ? Extreme::density(z)
                        : basis_.law == 1 ? Logistic::density(z)
                                          : Normal::density(z);
    return {law.value + (basis_.law == 2 ? Normal::kLogConstant : 0) + log(slope * jacobian_),
            slope, law};
  }

  RECALLSURV_NOINLINE void term(V x, const Node& at, Term<kMost>& out) const {
    Term<kMost> z;
    V shares[kMost];  // the slopes of the log of the slope of s
    standardize<true>(x * jacobian_, z, shares);
    const V inverse = 1 / at.slope;
    out.value = at.value;
    V* second = out.hessian;
    for (std::size_t i = 0; i < size(); second += ++i) {
      const V share = shares[i] *= inverse, curved = at.law.second * z.gradient[i];
      out.gradient[i] = at.law.first * z.gradient[i] + share;
      for (std::size_t j = 0; j <= i; ++j) second[j] = curved * z.gradient[j] - share * shares[j];
    }
  }

  RECALLSURV_NOINLINE Range effective_support(const Node& at, V depth) const {
    depth -= min(at.value, at.law.value);
    if (basis_.law == 0)
      return {inverse(Extreme::lower_bound(depth)).lower,
              inverse(Extreme::upper_bound(depth)).upper};
    const V far = basis_.law == 1 ? Logistic::upper_bound(depth) : Normal::upper_bound(depth);
    return {inverse(-far).lower, inverse(far).upper};
  }

 private:
  static constexpr double kOnKnot = 1e-9;

  double most_slope(std::size_t k) const {
    const double *c = cubics_[k], middle = c[0] + c[1], end = c[0] + 2 * c[1] + 3 * c[2];
    const double most = c[0] > end ? c[0] : end;
    return (most > middle ? most : middle) * per_width_[k];
  }

  // How far through a stretch a log time is, from 0 to 1.
  RECALLSURV_INLINE V through(std::size_t k, V position) const {
    return min(max((position - basis_.knots[k]) * per_width_[k], 0.0), 1.0);
  }

  // predictor + s at a log time, and the slope there.
  RECALLSURV_NOINLINE V value_at(V position, V& slope) const {
    V z = predictor_ + first_ + slope_before_ * min(position - basis_.knots[0], 0.0) +
          slope_after_ * max(position - basis_.knots[basis_.n], 0.0);
    slope = splat(slope_before_);
    for (std::size_t k = 0; k < basis_.n; ++k) {
      const double* c = cubics_[k];
      const V u = through(k, position);
      z += u * (c[0] + u * (c[1] + u * c[2]));
      slope = u > 0 ? (c[0] + u * (2 * c[1] + u * (3 * c[2]))) * per_width_[k] : slope;
    }
    return z;
  }

  // predictor + s at a log time with its gradient, which is the basis; and the basis's slopes.
  template <bool kSlopes>
  RECALLSURV_NOINLINE void standardize(V position, Term<kMost>& z, V* slopes) const {
    const std::size_t n = basis_.n;
    V u[kMost];
    for (std::size_t k = 0; k < n; ++k) u[k] = through(k, position);
    const V before = min(position - basis_.knots[0], 0.0),
            after = max(position - basis_.knots[n], 0.0);
    z.value = predictor_;
    z.gradient[0] = splat(1);
    if (kSlopes) slopes[0] = V{};
    for (std::size_t j = 0; j < n; ++j) {
      V value = before_[j] * before + after_[j] * after - (j < n / 2 ? 1.0 : 0.0),
        slope = splat(before_[j]);
      for (std::size_t k = 0; k < n; ++k) {
        const double* c = basis_.cubic(k, j);
        value += u[k] * (c[0] + u[k] * (c[1] + u[k] * c[2]));
        if (kSlopes) slope += u[k] * (2 * c[1] + u[k] * (3 * c[2])) * per_width_[k];
      }
      z.value += shapes_[j] * value;
      z.gradient[1 + j] = value;
      if (kSlopes) slopes[1 + j] = slope;
    }
  }

  // Bounds on the x at which predictor + s is z: exact beyond the knots, and by bisection within.
  RECALLSURV_NOINLINE Range inverse(V z) const {
    V low = splat(basis_.knots[0]), high = splat(basis_.knots[basis_.n]), slope;
    const V before = low + (z - predictor_ - first_) / slope_before_;
    const V after = high + (z - predictor_ - last_) / slope_after_;
    const Mask early = before<low, late = after> high;
    // A steep spline takes more steps, or its bounds would lie far out in the law's tails.
    for (double rise = rise_ > 32 ? (rise_ < 1e15 ? rise_ : 1e15) : 32; rise > 0.125; rise /= 2) {
      const V middle = 0.5 * (low + high);
      const Mask below = value_at(middle, slope) < z;
      low = below ? middle : low;
      high = below ? high : middle;
    }
    return {(early  ? before
             : late ? after
                    : low) *
                x_scale_,
            (early  ? before
             : late ? after
                    : high) *
                x_scale_};
  }

  V predictor_{};
  SplineBasis basis_;
  const double* shapes_;
  double cubics_[kMost][3], per_width_[kMost];  // of s itself
  double before_[kMost], after_[kMost];         // the slopes of the basis beyond the knots
  double first_ = 0, last_, rise_, slope_before_ = 0, slope_after_ = 0, x_scale_, jacobian_;
};
