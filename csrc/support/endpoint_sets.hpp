// The ranks at which intervals start and end, and the cells that these make.
#pragma once

#include "base/bits.hpp"
#include "support/node_map.hpp"
#include "support/problem.hpp"

namespace recallsurv {

struct EndpointSets {
  Buffer<Word> starts, ends;

  void clear(std::size_t n_ranks);
  void add(const EndpointSets& other);

  // A cell is a start followed by an end with nothing between. This overwrites `ends`.
  void find_cells(Buffer<ProblemBuilder::Cell>& cells, NodeMap& nodes, Team& team);
};

}  // namespace recallsurv
