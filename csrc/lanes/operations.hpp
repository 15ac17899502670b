// Conversions and masks for eight lanes, in AVX2. Like the two headers that build on it, this is
// included by solver.cpp alone, inside its namespace and under its instruction set.

constexpr std::size_t kLanes = LaneSolver::kLanes;
using Floats = Simd<float, kLanes>;
using Doubles = Simd<double, kLanes>;

inline Floats narrow(Floats x) { return x; }
inline Floats narrow(const Doubles& x) {
  return {{_mm256_set_m128(_mm256_cvtpd_ps(x.registers[1]), _mm256_cvtpd_ps(x.registers[0]))}};
}
inline Doubles widen(Floats x) {
  return {{_mm256_cvtps_pd(_mm256_castps256_ps128(x.registers[0])),
           _mm256_cvtps_pd(_mm256_extractf128_ps(x.registers[0], 1))}};
}
inline Floats all(float x) { return {{_mm256_set1_ps(x)}}; }
inline Floats max(Floats a, Floats b) { return {{_mm256_max_ps(a.registers[0], b.registers[0])}}; }
inline Floats min(Floats a, Floats b) { return {{_mm256_min_ps(a.registers[0], b.registers[0])}}; }

// A flag is 1 or 0 in each lane, and counts as set if it is above 0.
inline __m256 mask(Floats a, Floats b) {
  return _mm256_cmp_ps(a.registers[0], b.registers[0], _CMP_LT_OQ);
}
inline Floats less(Floats a, Floats b) {
  return {{_mm256_and_ps(mask(a, b), all(1).registers[0])}};
}
inline Floats positive(Floats x) { return less(Floats{}, x); }
// Exactly 0 where the flag is not set, even if x is NaN.
inline Floats where(Floats flag, Floats x) {
  return {{_mm256_and_ps(mask(Floats{}, flag), x.registers[0])}};
}
inline int count(Floats flag) {
  return __builtin_popcount(_mm256_movemask_ps(mask(Floats{}, flag)));
}
inline bool any(Floats flag) { return _mm256_movemask_ps(mask(Floats{}, flag)) != 0; }
