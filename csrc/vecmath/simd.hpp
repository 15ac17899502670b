// The SIMD type of all kernels, and a way to compile a plain loop for AVX2.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>

#include "vecmath/isa.hpp"

// Before a loop whose iterations touch different memory.
#if defined(__GNUC__) && !defined(__clang__)
#define RECALLSURV_INDEPENDENT _Pragma("GCC ivdep")
#else
#define RECALLSURV_INDEPENDENT
#endif

namespace recallsurv {

#ifdef RECALLSURV_AVX
template <class Work>
__attribute__((target("avx2,fma"), flatten)) auto with_avx2(Work work) {
  return work();
}
#endif

// Calls `work`, which is compiled a second time for AVX2 with all that it calls. It should capture
// by value, so that the compiler sees that its stores leave the captures alone.
template <class Work>
auto vectorized(Work work) {
#ifdef RECALLSURV_AVX
  if (chosen_isa() >= Isa::kAvx2) return with_avx2(work);
#endif
  return work();
}

// The compiler's own vector of kSize values, or the value itself for a size of 1. To pass one by
// value, a function must be compiled for an instruction set that has such a register.
template <class T, std::size_t kSize>
struct RegisterOf;
template <class T>
struct RegisterOf<T, 1> {
  using Type = T;
};
#ifdef RECALLSURV_VECTORS
template <class T, std::size_t kSize>
struct RegisterOf {
  typedef T Type __attribute__((vector_size(sizeof(T) * kSize)));
};
#endif
template <class T, std::size_t kSize>
using Register = typename RegisterOf<T, kSize>::Type;

// kSize values in registers of at most 256 bits, with arithmetic lane by lane. It works under any
// instruction set and compiler.
template <class T, std::size_t kSize>
struct alignas(std::min<std::size_t>(sizeof(T) * kSize, 32)) Simd {
#ifdef RECALLSURV_VECTORS
  static constexpr std::size_t kWidth = std::min(kSize, 32 / sizeof(T));
#else
  static constexpr std::size_t kWidth = 1;
#endif
  static constexpr std::size_t kRegisters = kSize / kWidth;
  Register<T, kWidth> registers[kRegisters];

  // Lane k is value(k).
  template <class Value>
  static RECALLSURV_INLINE Simd of(Value value) {
    Simd x{};
    for (std::size_t k = 0; k < kSize; ++k) x.set(k, value(k));
    return x;
  }
  static RECALLSURV_INLINE Simd load(const T* values) {
    Simd x;
    for (std::size_t r = 0; r < kRegisters; ++r) {
      std::memcpy(&x.registers[r], values + r * kWidth, sizeof(T) * kWidth);
    }
    return x;
  }
  RECALLSURV_INLINE double operator[](std::size_t k) const {
    if constexpr (kWidth == 1) {
      return registers[k];
    } else {
      return registers[k / kWidth][k % kWidth];
    }
  }
  RECALLSURV_INLINE void set(std::size_t k, double value) {
    if constexpr (kWidth == 1) {
      registers[k] = static_cast<T>(value);
    } else {
      registers[k / kWidth][k % kWidth] = static_cast<T>(value);
    }
  }
  // Adds the upper half to the lower, until one lane is left.
  RECALLSURV_INLINE double sum() const {
    if constexpr (kSize == 2) {
      return (*this)[0] + (*this)[1];
    } else {
      using Half = Simd<T, kSize / 2>;
      const Half low = Half::of([&](std::size_t k) { return (*this)[k]; });
      return (low + Half::of([&](std::size_t k) { return (*this)[k + kSize / 2]; })).sum();
    }
  }

#define RECALLSURV_LANEWISE(expression)                                          \
  Simd result;                                                                   \
  for (std::size_t r = 0; r < kRegisters; ++r) result.registers[r] = expression; \
  return result;
#define RECALLSURV_OPERATOR(op)                                                            \
  friend RECALLSURV_INLINE Simd operator op(const Simd& a, const Simd& b) {                \
    RECALLSURV_LANEWISE(a.registers[r] op b.registers[r])                                  \
  }                                                                                        \
  friend RECALLSURV_INLINE Simd operator op(const Simd& a, T b) {                          \
    RECALLSURV_LANEWISE(a.registers[r] op b)                                               \
  }                                                                                        \
  friend RECALLSURV_INLINE Simd operator op(                                               \
      T a, const Simd& b){RECALLSURV_LANEWISE(a op b.registers[r])} RECALLSURV_INLINE void \
  operator op## = (const Simd& other) {                                                    \
    *this = *this op other;                                                                \
  }
  RECALLSURV_OPERATOR(+)
  RECALLSURV_OPERATOR(-)
  RECALLSURV_OPERATOR(*)
  RECALLSURV_OPERATOR(/)
#undef RECALLSURV_OPERATOR
#undef RECALLSURV_LANEWISE
};

}  // namespace recallsurv
