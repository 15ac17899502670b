// Vector instructions for code that is written once, without exponentials: plain loops that the
// compiler can widen, and a short pack of doubles for those that it cannot.
#pragma once

#include <cstddef>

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
auto wide(Work work) {
#ifdef RECALLSURV_AVX
  if (chosen_isa() >= Isa::kAvx2) return with_avx2(work);
#endif
  return work();
}

template <std::size_t kSize>
struct PackLanes {
  using Type = double[kSize];
};
#ifdef RECALLSURV_VECTORS
template <>
struct PackLanes<2> {
  typedef double Type __attribute__((vector_size(16), aligned(8)));
};
template <>
struct PackLanes<4> {
  typedef double Type __attribute__((vector_size(32), aligned(8)));
};
#endif

template <std::size_t kSize>
struct Pack {
  typename PackLanes<kSize>::Type lanes;

  // Lane k is value(k).
  template <class Value>
  static RECALLSURV_INLINE Pack of(Value value) {
    Pack pack{};
    for (std::size_t k = 0; k < kSize; ++k) pack.lanes[k] = value(k);
    return pack;
  }
  RECALLSURV_INLINE double operator[](std::size_t k) const { return lanes[k]; }
  RECALLSURV_INLINE double sum() const {
    if constexpr (kSize == 2) {
      return lanes[0] + lanes[1];
    } else {
      const auto low = Pack<2>::of([&](std::size_t k) { return lanes[k]; });
      return (low + Pack<2>::of([&](std::size_t k) { return lanes[k + 2]; })).sum();
    }
  }

#ifdef RECALLSURV_VECTORS
#define RECALLSURV_LANEWISE(whole, lane) return {whole};
#else
#define RECALLSURV_LANEWISE(whole, lane) return of([&](std::size_t k) { return lane; });
#endif
#define RECALLSURV_OPERATOR(op)                                             \
  friend RECALLSURV_INLINE Pack operator op(const Pack& a, const Pack& b) { \
    RECALLSURV_LANEWISE(a.lanes op b.lanes, a[k] op b[k])                   \
  }                                                                         \
  friend RECALLSURV_INLINE Pack operator op(const Pack& a, double b) {      \
    RECALLSURV_LANEWISE(a.lanes op b, a[k] op b)                            \
  }                                                                         \
  friend RECALLSURV_INLINE Pack operator op(double a, const Pack& b) {      \
    RECALLSURV_LANEWISE(a op b.lanes, a op b[k])                            \
  }
  RECALLSURV_OPERATOR(+)
  RECALLSURV_OPERATOR(-)
  RECALLSURV_OPERATOR(*)
  RECALLSURV_OPERATOR(/)
#undef RECALLSURV_OPERATOR
#undef RECALLSURV_LANEWISE
  RECALLSURV_INLINE void operator+=(const Pack& other) { *this = *this + other; }
};

}  // namespace recallsurv
