// Eight floats, and eight doubles. Like the two headers that build on it, this is included by
// solver.cpp alone, inside its namespace and under its instruction set.

constexpr std::size_t kLanes = LaneSolver::kLanes;

struct alignas(32) Floats {
  __m256 lanes;
  double operator[](std::size_t k) const { return lanes[k]; }
  void set(std::size_t k, double x) { lanes[k] = static_cast<float>(x); }
};

struct alignas(32) Doubles {
  __m256d halves[2];
  double operator[](std::size_t k) const { return halves[k / 4][k % 4]; }
  void set(std::size_t k, double x) { halves[k / 4][k % 4] = x; }
};

#define RECALLSURV_OPERATOR(op)                                                  \
  inline Floats operator op(Floats a, Floats b) { return {a.lanes op b.lanes}; } \
  inline Floats operator op(Floats a, float b) { return {a.lanes op b}; }        \
  inline Floats operator op(float a, Floats b) { return {a op b.lanes}; }        \
  inline Doubles operator op(const Doubles& a, const Doubles& b) {               \
    return {{a.halves[0] op b.halves[0], a.halves[1] op b.halves[1]}};           \
  }                                                                              \
  inline Doubles operator op(const Doubles& a, double b) {                       \
    return {{a.halves[0] op b, a.halves[1] op b}};                               \
  }                                                                              \
  inline Doubles operator op(double a, const Doubles& b) {                       \
    return {{a op b.halves[0], a op b.halves[1]}};                               \
  }
RECALLSURV_OPERATOR(+)
RECALLSURV_OPERATOR(-)
RECALLSURV_OPERATOR(*)
RECALLSURV_OPERATOR(/)
#undef RECALLSURV_OPERATOR

inline void operator+=(Floats& a, Floats b) { a.lanes += b.lanes; }
inline void operator-=(Floats& a, Floats b) { a.lanes -= b.lanes; }
inline void operator+=(Doubles& a, const Doubles& b) {
  a.halves[0] += b.halves[0];
  a.halves[1] += b.halves[1];
}
inline void operator-=(Doubles& a, const Doubles& b) {
  a.halves[0] -= b.halves[0];
  a.halves[1] -= b.halves[1];
}

inline Floats narrow(Floats x) { return x; }
inline Floats narrow(const Doubles& x) {
  return {_mm256_set_m128(_mm256_cvtpd_ps(x.halves[1]), _mm256_cvtpd_ps(x.halves[0]))};
}
inline Doubles widen(Floats x) {
  return {{_mm256_cvtps_pd(_mm256_castps256_ps128(x.lanes)),
           _mm256_cvtps_pd(_mm256_extractf128_ps(x.lanes, 1))}};
}
inline Floats all(float x) { return {_mm256_set1_ps(x)}; }
inline Floats max(Floats a, Floats b) { return {_mm256_max_ps(a.lanes, b.lanes)}; }
inline Floats min(Floats a, Floats b) { return {_mm256_min_ps(a.lanes, b.lanes)}; }

// A flag is 1 or 0 in each lane, and counts as set if it is above 0.
inline __m256 mask(Floats a, Floats b) { return _mm256_cmp_ps(a.lanes, b.lanes, _CMP_LT_OQ); }
inline Floats less(Floats a, Floats b) { return {_mm256_and_ps(mask(a, b), all(1).lanes)}; }
inline Floats positive(Floats x) { return less(Floats{}, x); }
// Exactly 0 where the flag is not set, even if x is NaN.
inline Floats where(Floats flag, Floats x) {
  return {_mm256_and_ps(mask(Floats{}, flag), x.lanes)};
}
inline int count(Floats flag) {
  return __builtin_popcount(_mm256_movemask_ps(mask(Floats{}, flag)));
}
inline bool any(Floats flag) { return _mm256_movemask_ps(mask(Floats{}, flag)) != 0; }
