// One row at a time, with the C library's functions.
#include "parametric/kernel.hpp"

#define RECALLSURV_LANES 1
namespace recallsurv::scalar {
namespace {
#include "parametric/sweep.hpp"
}
}  // namespace recallsurv::scalar

recallsurv::Kernel recallsurv::scalar::kernel() { return {run, apply}; }
