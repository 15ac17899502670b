// The terms of the rows that span recall pieces. Rows with the same table entries are taken four at
// a time, one in each vector lane, and a node that two pieces share is visited once.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "npmle/terms.hpp"
#include "support/problem.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {

// `half` is 0 or 1, and two threads may each take one. Unless `halved`, half 0 is the whole.
class Mixtures {
 public:
  void arrange(const Problem& problem, bool halved);

  void make_room_for_curvature() { renew(masses_, segments_.size()); }

  // Adds to `sums`; to its diagonal and pairs only if it has them, which the last two methods need.
  void evaluate(std::size_t half, const Prefix* prefix, const double* table, Sums sums);
  void add_logs(LogSum& sum) const;
  void multiply(std::size_t half, const double* table, const Direction& direction, Sums sums);
  template <class Remainder>
  double remainder(std::size_t half, const double* table, const Direction& step,
                   double length) const;

 private:
  static constexpr std::size_t kRows = 4;
  using Four = Simd<double, kRows>;
  using Nodes = std::array<Index, kRows>;
  // The interval from the end of the segment before to `end`. Between pieces that do not meet there
  // is a segment whose entry is kGap.
  struct Segment {
    Nodes end;
    Index entry;
  };
  static constexpr Index kGap = ~Index{0};
  // Spare lanes repeat the first row, without weight.
  struct Block {
    Four weight, inverse;  // 1 / probability
    Nodes start;
    Index first, last;  // in `segments_`
  };

  // The halves take turns of this many blocks, since some kinds of row cost more than others.
  static constexpr std::size_t kTurn = 128;
  std::size_t after(std::size_t block) const {
    return block + 1 + (halved_ && (block + 1) % kTurn == 0 ? kTurn : 0);
  }
  // Prefetches the nodes of a later segment in each of these arrays.
  template <class... Values>
  RECALLSURV_INLINE void prefetch_nodes(std::size_t segment, const Values*... arrays) const {
    if (cached_ || segment + kLookAhead / 2 >= segments_.size()) return;
    for (const Index node : segments_[segment + kLookAhead / 2].end) (prefetch(arrays + node), ...);
  }

  template <bool kCurvature>
  void evaluate_blocks(std::size_t half, const Prefix* prefix, const double* table, Sums sums);

  Buffer<Block> blocks_;
  Buffer<Segment> segments_;
  Buffer<Four> masses_;  // of each segment
  std::array<Buffer<Four>, 2> scratch_;
  Index width_ = 0;
  bool halved_ = false, cached_ = true;
};

}  // namespace recallsurv
