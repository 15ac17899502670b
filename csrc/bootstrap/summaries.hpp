// What is kept of each resample's step curve. Python's StepCurve reads a fit by the same rules.
#pragma once

#include <cstddef>
#include <vector>

namespace recallsurv {

struct NpmleFit;

// Each list is in increasing order. A row has the cdf at `times` and the quantiles at
// `probabilities`, and then, of the curve whose cells are widened to whole units of `grid`:
//   the restricted means at `horizons`;
//   the least, and the most, that the cdf can be at `times`;
//   the end, the start, and the interpolated quantile of the cell at each of `probabilities`;
//   the interpolated cdf at `interpolated_times`.
// The means and what is interpolated follow the cubic of cubic.hpp.
struct CurveSummaries {
  std::vector<double> times, probabilities, horizons, interpolated_times, grid;
  double origin;  // no cell starts before it
  double after;   // the curve is of those without the event by then; -inf for everyone

  std::size_t size() const {
    return 3 * times.size() + 4 * probabilities.size() + horizons.size() +
           interpolated_times.size();
  }
  // Returns the end of what it wrote, or null if the curve leaves nobody `after`.
  double* write(const NpmleFit& fit, double* out) const;
};

}  // namespace recallsurv
