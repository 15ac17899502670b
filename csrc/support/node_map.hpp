// The new node of each old node or rank, once only some of the cells between them are kept.
#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>

#include "base/buffer.hpp"
#include "data/rows.hpp"

namespace recallsurv {

// The far ends of rows look it up out of order, so it is kept small enough for the cache: the node
// at the start of each block, and a byte for the way from there.
class NodeMap {
 public:
  struct View {
    const Index* bases;
    const std::uint8_t* steps;

    Index operator[](Index old) const { return bases[old / kBlock] + steps[old]; }
    void expect(Index old) const { prefetch(steps + old); }
  };
  View view() const { return {bases_.data(), steps_.data()}; }

  // `next(old)` gives the nodes in order, none more than one above the last.
  template <class Next>
  void fill(std::size_t size, Next next) {
    Index* bases = renew(bases_, size / kBlock + 1);
    std::uint8_t* steps = renew(steps_, size);
    for (std::size_t first = 0; first < size; first += kBlock) {
      const Index base = bases[first / kBlock] = next(static_cast<Index>(first));
      steps[first] = 0;
      for (std::size_t old = first + 1; old < std::min(size, first + kBlock); ++old) {
        steps[old] = static_cast<std::uint8_t>(next(static_cast<Index>(old)) - base);
      }
    }
  }

  // The map of `n_cells` cells of which those in `kept` remain.
  void keep(const Buffer<Index>& kept, std::size_t n_cells) {
    Index* bases = renew(bases_, n_cells / kBlock + 1);
    std::uint8_t* steps = renew(steps_, n_cells + 1);
    const Index* cell = kept.data();
    const auto n_kept = static_cast<Index>(kept.size());
    for (std::size_t first = 0, node = 0; first <= n_cells; first += kBlock) {
      const std::size_t last = std::min(n_cells + 1, first + kBlock);
      const std::size_t base = bases[first / kBlock] = static_cast<Index>(node);
      std::fill(steps + first, steps + last, std::uint8_t{0});
      for (; node < n_kept && cell[node] < last; ++node) {
        if (cell[node] + 1 < last) steps[cell[node] + 1] = 1;
      }
      if (node > base) std::partial_sum(steps + first, steps + last, steps + first);
    }
  }

 private:
  static constexpr Index kBlock = 256;
  Buffer<Index> bases_;
  Buffer<std::uint8_t> steps_;
};

}  // namespace recallsurv
