// Eight lanes.
#include "parametric/kernel.hpp"

#ifdef RECALLSURV_AVX

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx2,fma"))), \
                             apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx2,fma")
#endif

#define RECALLSURV_LANES 8
namespace recallsurv::avx512 {
namespace {
#include "parametric/sweep.hpp"
}
}  // namespace recallsurv::avx512

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

recallsurv::Kernel recallsurv::avx512::kernel() { return kKernel; }

#endif
