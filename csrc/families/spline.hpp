// Royston and Parmar (2002, Statistics in Medicine): the cdf is that of a standard law at
// predictor + s(log t), for a natural cubic spline s that is 0 at its middle knot.
// Included once for each instruction set, inside a namespace.
//
// The shapes are the increments of s from each knot to the next, which are far less collinear than
// the paper's coefficients. The constants come as the law (0 extreme, 1 logistic, 2 normal) and the
// logs of the knots. The rules add to them the basis: for each interval between knots and for each
// shape, the coefficients of u, u^2 and u^3, where u runs from 0 to 1.

constexpr std::size_t kMostKnots = 13;

// A view of the constants.
struct SplineBasis {
  SplineBasis(const std::vector<double>& constants, std::size_t shapes)
      : law(static_cast<int>(constants[0])),
        n(shapes),
        knots(&constants[1]),
        cubics(knots + n + 1) {}

  const double* cubic(std::size_t interval, std::size_t shape) const {
    return cubics + 3 * (interval * n + shape);
  }
  double width(std::size_t interval) const { return knots[interval + 1] - knots[interval]; }
  // The derivative in u is a quadratic, with these three coefficients in Bernstein's basis.
  double bernstein(std::size_t interval, std::size_t shape, std::size_t k) const {
    const double* c = cubic(interval, shape);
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
    double increase = 0;
    for (std::size_t j = 0; j < n_shapes; ++j) increase += shapes[j];
    return !(increase > 1e-6 && increase < 1e8);
  }

  std::vector<double> kinks() const override {
    std::vector<double> times(n_shapes + 1);
    for (std::size_t k = 0; k <= n_shapes; ++k) times[k] = std::exp(constants[1 + k]);
    return times;
  }

  // A quadratic with the Bernstein coefficients (a, b, c) is positive on [0, 1] just if a, c and b
  // + sqrt(a c) are. The barrier is the sum of their logs.
  bool constrained() const override { return true; }
  bool barrier(const double* shapes, Derivatives& sums) const override {
    const std::size_t n = n_shapes;
    const SplineBasis basis(constants, n);
    sums.clear(n);
    for (std::size_t interval = 0; interval < n; ++interval) {
      double coefficients[3] = {};
      for (std::size_t i = 0; i < 3 * n; ++i)
        coefficients[i % 3] += shapes[i / 3] * basis.bernstein(interval, i / 3, i % 3);
      const double a = coefficients[0], c = coefficients[2], root = std::sqrt(a * c),
                   margin = coefficients[1] + root;
      if (!(a > 0 && c > 0 && margin > 0)) return false;
      sums.value += std::log(a) + std::log(c) + std::log(margin);
      double of_a[kMostKnots], of_c[kMostKnots], of_margin[kMostKnots];  // gradients of the logs
      for (std::size_t i = 0; i < n; ++i) {
        of_a[i] = basis.bernstein(interval, i, 0) / a;
        of_c[i] = basis.bernstein(interval, i, 2) / c;
        of_margin[i] =
            (basis.bernstein(interval, i, 1) + 0.5 * root * (of_a[i] + of_c[i])) / margin;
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
  // The natural spline that increases by 1 over one interval. Its second derivatives at the knots
  // solve the usual tridiagonal system.
  void add_to_basis(std::size_t shape) {
    const std::size_t n = n_shapes;
    const SplineBasis basis(constants, n);
    double second[kMostKnots] = {}, next[kMostKnots] = {};
    for (std::size_t k = 1; k < n; ++k) {
      const double before = basis.width(k - 1), after = basis.width(k);
      const double pivot = 2 * (before + after) - before * next[k - 1];
      const double change = (k == shape) / after - (k - 1 == shape) / before;
      next[k] = after / pivot;
      second[k] = (6 * change - before * second[k - 1]) / pivot;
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
    for (std::size_t j = 0; j < n; ++j) increase_ += shapes[j];
    x_scale_ = increase_ / (basis_.knots[n] - basis_.knots[0]);
    jacobian_ = 1 / x_scale_;
    for (std::size_t k = 0; k <= n + 1; ++k) tabulate(k, shapes);
  }

  static double predictor_factor() { return 1; }
  RECALLSURV_INLINE void locate(V predictor) { predictor_ = predictor; }

  struct Node {
    V value, u, dz;  // the last is dz / dx
    Density law;
  };

  RECALLSURV_NOINLINE void point(V time, Term<kMost>& out) {
    const V position = log(time), x = position * x_scale_;
    select(x);
    const Node at = node(x);
    term(x, at, out);
    out.value += log(at.dz * x_scale_) - position;
  }

  RECALLSURV_NOINLINE void window(V lower, V upper, Term<kMost>& out) {
    const Mask has_start = lower > 0, has_end = upper < kInf;
    Term<kMost> a, b;
    standardize(has_start, lower, a);
    standardize(has_end, upper, b);
    const V from = has_start ? a.value : splat(-kInf), to = has_end ? b.value : splat(kInf);
    const Ends ends = basis_.law == 0   ? Extreme::ends(from, to)
                      : basis_.law == 1 ? Logistic::ends(from, to)
                                        : Normal::ends(from, to);
    chain_ends<false>(ends, a, b, size(), out);
    const V change = (to - from) * (1 + abs(ends.dlog_a));
    use_midpoint(*this, (change < kNarrow) & (upper - lower < kNarrow * upper), lower, upper, out);
  }

  // The variable of integration is log time x the mean derivative of s.
  RECALLSURV_INLINE Window span(V lower, V upper) const {
    const V relative = (upper - lower) / upper, a = log(max(lower, 0.0)), b = log(upper);
    const V width = relative < 1e-5 ? relative + 0.5 * relative * relative : b - a;
    return {a * x_scale_, b * x_scale_, width * x_scale_};
  }
  RECALLSURV_INLINE V time_at(V x) const { return quick_exp(x * jacobian_); }
  RECALLSURV_INLINE V jacobian(V time) const { return time * jacobian_; }
  double transform_pole() const { return 0.6 * jacobian_; }
  V mode() const { return inverse(V{}).upper; }

  // Takes each lane's polynomials from the piece below x. A knot that is within rounding of x
  // counts as passed. Each is a sum over pieces, weighted by 1 for the lane's own and otherwise 0.
  RECALLSURV_NOINLINE void select(V x) {
    const std::size_t n = basis_.n;
    V own[kMostPieces], above = splat(1), start{}, per_width{}, steepest{}, pole{};
    for (std::size_t k = 0; k <= n + 1; ++k) {
      const Piece& piece = pieces_[k];
      const V above_next = k <= n ? (x - pieces_[k + 1].start > kOnKnot ? splat(1) : V{}) : V{};
      own[k] = above - above_next;
      above = above_next;
      start += own[k] * piece.start;
      per_width += own[k] * piece.per_width;
      steepest += own[k] * piece.steepest;
      pole += own[k] * piece.pole;
    }
    start_ = start, per_width_ = per_width, steepest_ = steepest, pole_ = pole;
    for (std::size_t j = 0; j <= n; ++j) {
      V c0{}, c1{}, c2{}, c3{};
      for (std::size_t k = 0; k <= n + 1; ++k) {
        const double* c = pieces_[k].cubics[j];
        c0 += own[k] * c[0], c1 += own[k] * c[1], c2 += own[k] * c[2], c3 += own[k] * c[3];
      }
      cubics_[j] = {c0, c1, c2, c3};
    }
  }

  RECALLSURV_INLINE V distance_to_kink(V x) const {
    return x - pieces_[0].start > kOnKnot ? x - start_ : splat(kInf);
  }

  // The law's own, at the largest derivative in the piece, and more for the piece being a cubic.
  RECALLSURV_INLINE Roughness roughness(V x) const {
    const V z = predictor_ + cubics_[0].value((x - start_) * per_width_);
    const Roughness own = basis_.law == 0   ? Extreme::roughness(z)
                          : basis_.law == 1 ? Logistic::roughness(z)
                                            : Normal::roughness(z);
    return {own.pole * steepest_ + pole_, own.growth * steepest_};
  }

  RECALLSURV_INLINE Node node(V x) const {
    const V u = (x - start_) * per_width_, z = predictor_ + cubics_[0].value(u);
    const Density law = basis_.law == 0   ? Extreme::density(z)
                        : basis_.law == 1 ? Logistic::density(z)
                                          : Normal::density(z);
    return {law.value + (basis_.law == 2 ? Normal::kLogConstant : 0), u,
            cubics_[0].derivative(u) * per_width_, law};
  }
  static RECALLSURV_INLINE V factor(const Node& at) { return at.dz; }

  // The log density is that of the law at z = predictor + s, plus log s'. Both z and s' are linear
  // in the parameters.
  RECALLSURV_INLINE void term(V, const Node& at, Term<kMost>& out) const {
    V of_z[kMost], of_log[kMost];  // the gradients of z and of log s'
    const V inverse = per_width_ / at.dz;
    out.value = at.value;
    out.gradient[0] = at.law.first;
    out.hessian[0] = at.law.second;
    for (std::size_t i = 1; i < size(); ++i) {
      of_z[i] = cubics_[i].value(at.u);
      of_log[i] = cubics_[i].derivative(at.u) * inverse;
      out.gradient[i] = at.law.first * of_z[i] + of_log[i];
      V* row = out.hessian + triangle(i);
      const V second = row[0] = at.law.second * of_z[i];
      for (std::size_t j = 1; j <= i; ++j) row[j] = second * of_z[j] - of_log[i] * of_log[j];
    }
  }

  RECALLSURV_NOINLINE Range effective_support(const Node& at, V depth) const {
    depth -= min(at.value + log(at.dz), at.law.value);
    if (basis_.law == 0) {
      return {inverse(Extreme::lower_bound(depth)).lower,
              inverse(Extreme::upper_bound(depth)).upper};
    }
    const V far = basis_.law == 1 ? Logistic::upper_bound(depth) : Normal::upper_bound(depth);
    return {inverse(-far).lower, inverse(far).upper};
  }

 private:
  static constexpr double kOnKnot = 1e-9;
  static constexpr std::size_t kMostPieces = kMostKnots + 1;

  // Piece 0 lies before the first knot, and piece k after knot k - 1. The outer two are linear.
  struct Piece {
    double start, per_width;  // u = (x - start) x per_width
    double steepest, pole;    // a bound on dz / dx, and what it adds to the roughness
    double cubics[kMost][4];  // in u: s itself, and then each shape's basis function
  };

  struct Cubic {
    V c0, c1, c2, c3;

    RECALLSURV_INLINE V value(V u) const { return c0 + u * (c1 + u * (c2 + u * c3)); }
    RECALLSURV_INLINE V derivative(V u) const { return c1 + u * (c2 + c2 + 3 * u * c3); }
  };

  void tabulate(std::size_t k, const double* shapes) {
    const std::size_t n = basis_.n, knot = k > 0 ? k - 1 : 0, interval = knot < n ? knot : n - 1;
    const bool linear = k == 0 || k > n;
    Piece& piece = pieces_[k];
    piece.start = basis_.knots[knot] * x_scale_;
    piece.per_width = jacobian_ / basis_.width(interval);
    double* s = piece.cubics[0];
    s[0] = s[1] = s[2] = s[3] = 0;
    for (std::size_t j = 0; j < n; ++j) {
      double* c = piece.cubics[1 + j];
      c[0] = (j < knot) - (j < n / 2);
      c[1] = basis_.bernstein(interval, j, k > n ? 2 : 0);
      for (std::size_t i = 2; i < 4; ++i) c[i] = linear ? 0 : basis_.cubic(interval, j)[i - 1];
      for (std::size_t i = 0; i < 4; ++i) s[i] += shapes[j] * c[i];
    }
    // A polynomial is at most the largest of its Bernstein coefficients.
    const double middle = s[1] + s[2], end = s[1] + 2 * s[2] + 3 * s[3];
    const double most = s[1] > end ? s[1] : end;
    piece.steepest = (most > middle ? most : middle) * piece.per_width;
    piece.pole = linear ? 0 : 0.7 * piece.per_width;
  }

  // z = predictor + s(log time) and its gradient, in the lanes where that end is `finite`.
  RECALLSURV_INLINE void standardize(Mask finite, V time, Term<kMost>& z) {
    z.value = V{};
    for (std::size_t i = 0; i < size(); ++i) z.gradient[i] = splat(1);
    if (!any(finite)) return;
    const V x = log(finite ? time : splat(1)) * x_scale_;
    select(x);
    const V u = (x - start_) * per_width_;
    z.value = predictor_ + cubics_[0].value(u);
    for (std::size_t i = 1; i < size(); ++i) z.gradient[i] = cubics_[i].value(u);
  }

  // Bounds on the x at which predictor + s is z: exact beyond the knots, and by bisection within.
  RECALLSURV_NOINLINE Range inverse(V z) const {
    const Piece &first = pieces_[0], &last = pieces_[basis_.n + 1];
    const V s = z - predictor_;
    V start{}, step{};
    Cubic cubic{};
    for (std::size_t k = 1; k <= basis_.n; ++k) {
      const double* c = pieces_[k].cubics[0];
      const Mask past = s >= c[0];
      start = past ? splat(pieces_[k].start) : start;
      step = past ? splat(pieces_[k + 1].start - pieces_[k].start) : step;
      cubic = {past ? splat(c[0]) : cubic.c0, past ? splat(c[1]) : cubic.c1,
               past ? splat(c[2]) : cubic.c2, past ? splat(c[3]) : cubic.c3};
    }
    const Mask early = s < first.cubics[0][0], late = last.cubics[0][0] < s;
    V low{};
    double width = 1;
    // A steep spline takes more steps, or its bounds would lie far out in the law's tails.
    while (width * (increase_ > 8 ? increase_ : 8) > 0.125 && width > 1e-16) {
      width /= 2;
      low = cubic.value(low + width) < s ? low + width : low;
    }
    const V outside = early ? first.start + (s - first.cubics[0][0]) / first.steepest
                            : last.start + (s - last.cubics[0][0]) / last.steepest;
    return {(early | late) ? outside : start + step * low,
            (early | late) ? outside : start + step * (low + width)};
  }

  V predictor_{};
  V start_{}, per_width_{}, steepest_{}, pole_{};  // of the selected pieces
  Cubic cubics_[kMost];
  SplineBasis basis_;
  Piece pieces_[kMostPieces];
  double increase_ = 0, x_scale_, jacobian_;  // the first is that of s over all the knots
};
