// The grid of answers that come in whole units, such as completed years of age.
#pragma once

#include <vector>

#include "data/rows.hpp"
#include "recall/table.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Evenly spaced times from birth or before to past the last interview, a narrowest window apart,
// among which are the ends of all dated answers with weight. An end at birth or at the interview
// need not be, unless some answer is exact: then every interview must be on the grid too, so that
// it changes the piece of no exact answer. Empty if there are no such times.
std::vector<double> find_grid(const Rows& rows, const double* weights, Team& team);

// The last point up to `time`, and the first from it on; the time itself if there is none.
double point_before(const std::vector<double>& points, double time);
double point_after(const std::vector<double>& points, double time);

}  // namespace recallsurv
