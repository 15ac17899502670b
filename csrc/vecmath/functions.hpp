// Functions of `V`, a register of RECALLSURV_LANES doubles. Included once for each instruction set,
// inside a namespace.
//
// exp, log and the normal tail are within a few units in the last place over the whole range of
// doubles. The scalar kernel takes them from the C library, which makes it the others' reference.

constexpr std::size_t kLanes = RECALLSURV_LANES;
using V = Register<double, kLanes>;
using Mask = decltype(V{} < V{});

#if RECALLSURV_LANES == 1

RECALLSURV_INLINE double get(V x, std::size_t) { return x; }
RECALLSURV_INLINE bool any(Mask mask) { return mask; }
RECALLSURV_INLINE V gather(const double* values, const Index* rows) { return values[*rows]; }
RECALLSURV_INLINE V load(const double* values) { return *values; }

#else

using Bits = Register<std::uint64_t, kLanes>;

RECALLSURV_INLINE double get(V x, std::size_t lane) { return x[lane]; }

RECALLSURV_INLINE bool any(Mask mask) {
  auto all = mask[0];
  for (std::size_t lane = 1; lane < kLanes; ++lane) all |= mask[lane];
  return all != 0;
}

RECALLSURV_INLINE V gather(const double* values, const Index* rows) {
  V x{};
  for (std::size_t lane = 0; lane < kLanes; ++lane) x[lane] = values[rows[lane]];
  return x;
}

RECALLSURV_INLINE V load(const double* values) {
  V x;
  __builtin_memcpy(&x, values, sizeof x);
  return x;
}

#endif

RECALLSURV_INLINE V splat(double x) { return x - V{}; }
// Each of these gives NaN if `x` is NaN.
RECALLSURV_INLINE V max(V x, V bound) { return x < bound ? bound : x; }
RECALLSURV_INLINE V min(V x, V bound) { return x > bound ? bound : x; }
#if RECALLSURV_LANES > 1
RECALLSURV_INLINE V max(V x, double bound) { return max(x, splat(bound)); }
RECALLSURV_INLINE V min(V x, double bound) { return min(x, splat(bound)); }
#endif
RECALLSURV_INLINE V abs(V x) { return max(x, -x); }

RECALLSURV_INLINE double sum(V x) {
  double total = get(x, 0);
  for (std::size_t lane = 1; lane < kLanes; ++lane) total += get(x, lane);
  return total;
}

RECALLSURV_INLINE double largest(V x) {
  double most = get(x, 0);
  for (std::size_t lane = 1; lane < kLanes; ++lane)
    most = get(x, lane) > most ? get(x, lane) : most;
  return most;
}

struct Exponential {
  V value, minus_one;
};

// Coefficients run from the highest power. The even and odd terms are two independent chains.
template <std::size_t kSize>
RECALLSURV_INLINE V polynomial(V x, const double (&terms)[kSize]) {
  static_assert(kSize % 2 == 0);
  const V square = x * x;
  V odd = splat(terms[0]), even = splat(terms[1]);
#ifdef RECALLSURV_VECTORS
#pragma GCC unroll 16
#endif
  for (std::size_t i = 2; i < kSize; i += 2) {
    odd = odd * square + terms[i];
    even = even * square + terms[i + 1];
  }
  return odd * x + even;
}

#if RECALLSURV_LANES == 1

RECALLSURV_INLINE V exp(V x) { return std::exp(x); }
RECALLSURV_INLINE Exponential exp_both(V x) { return {std::exp(x), std::expm1(x)}; }
RECALLSURV_INLINE V quick_exp(V x) { return std::exp(x); }
RECALLSURV_INLINE V log(V x) { return std::log(x); }

// The normal upper tail over the normal density, for x >= 0.
RECALLSURV_INLINE V mills_ratio(V x) {
  if (x < 8) return 1.2533141373155003 * std::erfc(x * 0.7071067811865476) * std::exp(x * x / 2);
  double fraction = x;  // Laplace's continued fraction
  for (int k = 20; k > 0; --k) fraction = x + k / fraction;
  return 1 / fraction;
}

#else

// ln 2 in two parts; a product of the first with an exponent is exact.
constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
// Adding this to a small number leaves its nearest integer in the low bits.
constexpr double kRounder = 0x1.8p52;

// x = k ln 2 + r with |r| <= ln 2 / 2, and exp(r) is its Taylor series.
RECALLSURV_INLINE Exponential exp_both(V x) {
  static constexpr double kSeries[] = {
      1.0 / 6227020800, 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320,
      1.0 / 5040,       1.0 / 720,       1.0 / 120,      1.0 / 24,      1.0 / 6,      1.0 / 2};
  // Lanes that underflow are computed at 0 and replaced, since underflow itself is very slow.
  const Mask vanishes = x < -745.14;
  const V safe = vanishes ? V{} : min(x, 710.0);
  const V rounded = safe * 0x1.71547652b82fep0 + (kRounder + 2046), k = rounded - (kRounder + 2046);
  const V r = (safe - k * kLn2High) - k * kLn2Low;
  const V small = r + r * r * polynomial(r, kSeries);
  // 2^k is applied in two halves, so that subnormal and infinite results round as they should.
  const Bits biased = (Bits)rounded, half = biased >> 1;
  const V first = (V)(half << 52), second = (V)((biased - half) << 52);
  const V value = (small * first + first) * second, scale = first * second;
  const V minus_one = safe > 40 ? value : small * scale + (scale - 1);
  return {vanishes ? V{} : value, vanishes ? splat(-1) : minus_one};
}

RECALLSURV_INLINE V exp(V x) { return exp_both(x).value; }

// For the nodes of a quadrature: half the work, at a relative error of 3e-13. The argument is held
// between -345 and 690, so that a product of two small results is not subnormal, which is slow.
RECALLSURV_INLINE V quick_exp(V x) {
  static constexpr double kSeries[] = {1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040,
                                       1.0 / 720,     1.0 / 120,    1.0 / 24,    1.0 / 6,
                                       1.0 / 2,       1.0};
  x = min(max(x, -345.0), 690.0);
  const V rounded = x * 0x1.71547652b82fep0 + (kRounder + 1023);
  const V r = x - (rounded - (kRounder + 1023)) * 0x1.62e42fefa39efp-1;
  const V scale = (V)((Bits)rounded << 52);
  return scale * r * polynomial(r, kSeries) + scale;
}

// x = 2^k (1 + f) with 1 + f within a factor sqrt(2) of 1; log(1 + f) = 2 atanh(f / (2 + f)).
RECALLSURV_INLINE V log(V x) {
  static constexpr double kSeries[] = {2.0 / 21, 2.0 / 19, 2.0 / 17, 2.0 / 15, 2.0 / 13,
                                       2.0 / 11, 2.0 / 9,  2.0 / 7,  2.0 / 5,  2.0 / 3};
  constexpr std::uint64_t kOne = 0x3FF0000000000000, kRootHalf = 0x3FE6A09E667F3BCD;
  const Mask subnormal = x < 0x1p-1022;
  const Bits bits = (Bits)(x * (subnormal ? splat(0x1p54) : splat(1))) + (kOne - kRootHalf);
  const V biased = (V)(bits >> 52 | (Bits)splat(0x1p52));
  const V k = biased - (subnormal ? splat(0x1p52 + 1023 + 54) : splat(0x1p52 + 1023));
  const V f = (V)((bits & 0x000FFFFFFFFFFFFF) + kRootHalf) - 1;
  const V s = f / (2 + f), square = s * s;
  const V value =
      k * kLn2High + (f - (s * (f - square * polynomial(square, kSeries)) - k * kLn2Low));
  const V special = x == 0 ? splat(-kInf) : splat(kNaN);
  return x > 0 ? (x < kInf ? value : x) : special;
}

// The normal upper tail over the normal density, for x >= 0. (x + 5) times it is smooth in
// (x - 5) / (x + 5) over all of [-1, 1], and this is its Chebyshev interpolant in 24 points.
RECALLSURV_INLINE V mills_ratio(V x) {
  static constexpr double kTerms[] = {
      -3.5573872689803867e-10, -1.9658975117262993e-09, 3.314020668482012e-09,
      2.3233082810126316e-08,  -1.7716963082651302e-08, -1.6895078588786814e-07,
      9.714014063729512e-08,   1.0865133209531299e-06,  -8.364769829555506e-07,
      -6.940506858753588e-06,  9.975019887056722e-06,   4.1812674011026156e-05,
      -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514,
      -0.001999962068763271,   -0.007503282824110726,   0.05212550242204108,
      -0.17325473408686237,    0.4136447157321585,      -0.7859110755465564,
      1.2415470615738775,      -1.66786659518896,       1.9280810471531575};
  const V inverse = 1 / (x + 5);
  return inverse * polynomial(1 - 10 * inverse, kTerms);
}

#endif
