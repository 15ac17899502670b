// What the default knots of a recall table need to know of the rows.
#pragma once

#include <cstddef>
#include <vector>

#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Equal pieces over twice the mean elapsed time. A dated event lies at the middle of its window,
// and a forgotten one, with the label `none`, at the mean of those. Returns the start of each piece
// that holds a dated answer, the last being open; none if that mean is not positive and finite.
std::vector<double> occupied_pieces(const Rows& rows, const double* weights, int none,
                                    std::size_t pieces, Team& team);

}  // namespace recallsurv
