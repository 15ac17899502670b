// A monotone cubic through the cdf at the ends of equal cells, as in Python's _results/cubic.py,
// which describes it.
#pragma once

namespace recallsurv {

struct NpmleFit;

// Puts into `fine` cells within which straight lines follow the cubic. False, and `fine` is left
// as it was, if every cell stays whole. No cell starts before `origin`.
bool subdivide(const NpmleFit& fit, double origin, NpmleFit& fine);

}  // namespace recallsurv
