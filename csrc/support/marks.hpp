// The ranks at which stretches start and end, and the cells that these make.
#pragma once

#include "base/bits.hpp"
#include "support/node_map.hpp"
#include "support/problem.hpp"

namespace recallsurv {

struct Marks {
  Buffer<Word> starts, ends;

  void clear(std::size_t n_ranks);
  void add(const Marks& other);

  // A cell is a start followed by an end with nothing between. This uses up the marks.
  void find_cells(Buffer<ProblemBuilder::Cell>& cells, NodeMap& nodes, Team& team);
};

}  // namespace recallsurv
