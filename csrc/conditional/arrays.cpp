#include "conditional/arrays.hpp"

#include <cmath>
#include <cstdint>

#include "data/rows.hpp"
#include "vecmath/simd.hpp"

#ifdef RECALLSURV_AVX

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define RECALLSURV_LANES 4
namespace recallsurv::conditional::avx2 {
#include "vecmath/functions.hpp"

void apply(Elementary function, double* values, std::size_t n) {
  for (std::size_t i = 0; i < n; i += kLanes) {
    const V x = load(values + i);
    const V y = function == Elementary::kLog   ? log(x)
                : function == Elementary::kExp ? exp(x)
                                               : exp_both(x).minus_one;
    __builtin_memcpy(values + i, &y, sizeof y);
  }
}
}  // namespace recallsurv::conditional::avx2

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

#endif

void recallsurv::conditional::apply(Elementary function, double* values, std::size_t n) {
#ifdef RECALLSURV_AVX
  if (chosen_isa() >= Isa::kAvx2) return avx2::apply(function, values, n);
#endif
  for (double* x = values; x != values + n; ++x) {
    *x = function == Elementary::kLog   ? std::log(*x)
         : function == Elementary::kExp ? std::exp(*x)
                                        : std::expm1(*x);
  }
}
