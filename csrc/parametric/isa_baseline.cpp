// Two lanes, which every 64-bit processor has: SSE2 or NEON.
#include "parametric/kernel.hpp"

#ifdef RECALLSURV_VECTORS

#define RECALLSURV_LANES 2
namespace recallsurv::baseline {
namespace {
#include "parametric/sweep.hpp"
}
}  // namespace recallsurv::baseline

recallsurv::Kernel recallsurv::baseline::kernel() { return kKernel; }

#endif
