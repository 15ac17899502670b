// A vector of RECALLSURV_LANES doubles, and what the kernels do with one besides arithmetic.
// With one lane it is a plain double. Included once for each instruction set, inside a namespace.

constexpr std::size_t kLanes = RECALLSURV_LANES;

#if RECALLSURV_LANES == 1

using V = double;
using Mask = bool;

RECALLSURV_INLINE double get(V x, std::size_t) { return x; }
RECALLSURV_INLINE bool any(Mask mask) { return mask; }
RECALLSURV_INLINE V gather(const double* values, const Index* rows) { return values[*rows]; }
RECALLSURV_INLINE V load(const double* values) { return *values; }

#else

typedef double V __attribute__((vector_size(8 * kLanes)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * kLanes)));
using Mask = decltype(V{} < V{});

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
