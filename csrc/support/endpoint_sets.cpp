#include "support/endpoint_sets.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 9;  // words

}  // namespace

void EndpointSets::clear(std::size_t n_ranks) {
  starts.assign(Team::count_chunks(n_ranks, kWordBits), 0);
  ends.assign(starts.size(), 0);
}

void EndpointSets::add(const EndpointSets& other) {
  for (std::size_t w = 0; w < starts.size(); ++w) {
    starts[w] |= other.starts[w];
    ends[w] |= other.ends[w];
  }
}

void EndpointSets::find_cells(Buffer<ProblemBuilder::Cell>& cells, NodeMap& nodes, Team& team) {
  // Keeps the ends that follow a start, by letting each start propagate like the carry of an
  // addition.
  Word carry = 0;
  for (std::size_t w = 0; w < starts.size(); ++w) {
    const Word start = starts[w], passes = start | ~ends[w];
    const Word reached = (start + passes + carry) ^ start ^ passes;
    carry = (start | (passes & reached)) >> (kWordBits - 1);
    ends[w] &= reached;
  }
  renew(cells, nodes.fill(ends, team));
  const NodeMap::View node = nodes.view();
  team.run_chunks(ends.size(), kChunk, [&](std::size_t begin, std::size_t end) {
    ProblemBuilder::Cell* out =
        cells.data() + (begin > 0 ? node[static_cast<Index>(begin * kWordBits - 1)] : 0);
    for (std::size_t w = begin; w < end; ++w) {
      for (Word left = ends[w]; left != 0; left &= left - 1) {
        std::size_t from = w;
        Word earlier = starts[w] & ~left & (left - 1);
        while (earlier == 0) earlier = starts[--from];
        *out++ = {static_cast<Index>(from * kWordBits + highest_bit(earlier)),
                  static_cast<Index>(w * kWordBits + lowest_bit(left))};
      }
    }
  });
}

}  // namespace recallsurv
