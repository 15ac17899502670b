// Four lanes, with fused multiply-add.
#include "parametric/kernel.hpp"

#ifdef RECALLSURV_AVX

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define RECALLSURV_LANES 4
namespace recallsurv::avx2 {
namespace {
#include "parametric/sweep.hpp"
}
}  // namespace recallsurv::avx2

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

recallsurv::Kernel recallsurv::avx2::kernel() { return kKernel; }

#endif
