// What one pass over the rows tells a parametric fit: whether an estimate exists, and where to
// start.
#pragma once

#include <vector>

#include "data/rows.hpp"
#include "parametric/model.hpp"

namespace recallsurv {

// Why no distribution of the family is the most likely.
enum class Obstacle {
  kNone,
  kNoEvents,     // no window has an end
  kNoSurvivors,  // no window has a start
  kOneTime,      // one time lies in, or at the edge of, every window: the scale tends to 0
};

Obstacle find_obstacle(const Rows& rows, const double* weights, const Model& model,
                       bool free_scale);

struct Start {
  std::vector<double> parameters;
  DataScales scales;
};

// Fills the NaN among `fixed` from the moments of every `stride`-th row.
Start starting_values(const Rows& rows, const double* weights, const Model& model,
                      const std::vector<double>& fixed, std::size_t stride);

}  // namespace recallsurv
