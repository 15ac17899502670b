// What a family's vector class gives, and what rows make of it.
// Included once for each instruction set, inside a namespace.
//
// The class is made for one pass, from its `Family` and the shapes, and has
//   kMost, size()               the most parameters that it may have, and how many it has;
//   predictor_factor()          what its derivatives in the predictor must be multiplied by;
//   locate(predictor)           which sets the rows for all that follows;
//   point(time, term)           the log density;
//   window(lower, upper, term)  the log of the mass.
// Smooth recall needs integrals. They run over a variable x of the family's choice, in which the
// density has a spread of about 1:
//   span(lower, upper), time_at(x)  between x and time;
//   jacobian(time)              dt / dx;
//   transform_pole()            1 / the distance to the singularities that time_at brings;
//   mode()                      near that of the density;
//   select(x)                   which prepares the next four for points from x down to a kink;
//   roughness(x)                of the density below x;
//   distance_to_kink(x)         how far below x the density stays analytic;
//   node(x)                     the density of x, as factor(node) x exp(node.value);
//   term(x, node, term)         its derivatives, as the density of a fixed time;
//   effective_support(node, depth)  outside it the log density is `depth` below the node's.

constexpr std::size_t triangle(std::size_t n) { return n * (n + 1) / 2; }

template <class Vector, class Scalar = typename Vector::Rules>
struct Tag {
  using Class = Vector;
  using Rules = Scalar;
};

// A value with its derivatives in a family's parameters. The Hessian is a lower triangle.
template <std::size_t kMost>
struct Term {
  V value, gradient[kMost], hessian[triangle(kMost)];

  // In the lanes of `mask`, takes the first `n` parameters' part of `other`.
  RECALLSURV_INLINE void take(Mask mask, const Term& other, std::size_t n) {
    value = mask ? other.value : value;
    for (std::size_t i = 0; i < n; ++i) gradient[i] = mask ? other.gradient[i] : gradient[i];
    for (std::size_t i = 0; i < triangle(n); ++i) hessian[i] = mask ? other.hessian[i] : hessian[i];
  }

  RECALLSURV_INLINE void clear(std::size_t n) {
    value = V{};
    for (std::size_t i = 0; i < n; ++i) gradient[i] = V{};
    for (std::size_t i = 0; i < triangle(n); ++i) hessian[i] = V{};
  }
};

// A window in a family's own variable. `width` keeps its digits where b - a would not.
struct Window {
  V a, b, width;
};

struct Range {
  V lower, upper;
};

// For a quadrature panel that runs down from x: 1 / the distance to the nearest singularity, and
// the size of the derivative of the log density (see GaussRule).
struct Roughness {
  V pole, growth;
};

// What a family inherits whose density has no kink.
struct Analytic {
  static RECALLSURV_INLINE void select(V) {}
  static RECALLSURV_INLINE V distance_to_kink(V) { return splat(kInf); }
  template <class Node>
  static RECALLSURV_INLINE V factor(const Node&) {
    return splat(1);
  }
};

// In a window this narrow, beside the scale on which the density changes, differences of the cdf
// cancel, and the density at its middle is exact.
constexpr double kNarrow = 1e-4;

// The log-likelihood of the rows of one vector, with derivatives in their own predictors: the
// family's parameters, the log-odds of a never share if there is one, and the recall model's.
struct RowTerms {
  V value;
  V* gradient;
  V* hessian;

  RECALLSURV_INLINE V* row(std::size_t i) const { return hessian + triangle(i); }

  template <std::size_t kMost>
  RECALLSURV_INLINE void set(const Term<kMost>& term, std::size_t n) {
    value = term.value;
    for (std::size_t i = 0; i < n; ++i) gradient[i] = term.gradient[i];
    for (std::size_t i = 0; i < triangle(n); ++i) hessian[i] = term.hessian[i];
  }

  RECALLSURV_INLINE void clear(std::size_t n) const {
    for (std::size_t i = 0; i < n; ++i) gradient[i] = V{};
    for (std::size_t i = 0; i < triangle(n); ++i) hessian[i] = V{};
  }

  // Turns the derivatives of a `mass` into those of its log: g / m, and h / m - g g' / m^2.
  RECALLSURV_NOINLINE void take_logarithm(std::size_t n, V mass) const {
    const V inverse = 1 / mass;
    for (std::size_t i = 0; i < n; ++i) {
      const V own = gradient[i] *= inverse;
      V* second = row(i);
      for (std::size_t j = 0; j <= i; ++j) second[j] = second[j] * inverse - own * gradient[j];
    }
  }
};
