// The new node of each old node or rank, once only some of the cells between them are kept.
#pragma once

#include <cstdint>

#include "base/bits.hpp"
#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// The far ends of rows look it up out of order, so it is kept small enough for the cache: the node
// at the start of each block, and a byte for the way from there.
class NodeMap {
 public:
  struct View {
    const Index* bases;
    const std::uint8_t* steps;

    Index operator[](Index old) const { return bases[old / kBlock] + steps[old]; }
    void prefetch_node(Index old) const { prefetch(steps + old); }
  };
  View view() const { return {bases_.data(), steps_.data()}; }

  // `ends` has a bit for each old node, set where a cell ends. Returns the number of cells.
  Index fill(const Buffer<Word>& ends, Team& team);
  // The map of `n_cells` cells of which those in `kept` remain.
  void keep(const Buffer<Index>& kept, std::size_t n_cells, Team& team);

 private:
  static constexpr Index kBlock = 256;
  Buffer<Index> bases_;
  Buffer<std::uint8_t> steps_;
};

}  // namespace recallsurv
