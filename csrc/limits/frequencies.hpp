// A frequency table of the rows with weight, on only the ranks that they use.
#pragma once

#include <vector>

#include "support/layout.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// The cdf at a rank is the mass of the intervals up to it. Nothing lies before rank 0, whose time
// is the earliest start if that comes before every end.
struct Frequencies {
  Layout layout;
  std::vector<double> weights;  // by the `row` of each entry of the layout
  std::vector<double> ends;     // the weight of the windows that start or end at each rank
  double total = 0;
  bool status = false;  // whether there is no recall factor, and every row is open at one end

  Index top() const { return static_cast<Index>(layout.times.size() - 1); }
};

Frequencies count_rows(const Rows& rows, const double* weights, const RecallTable& table,
                       Team& team);

}  // namespace recallsurv
