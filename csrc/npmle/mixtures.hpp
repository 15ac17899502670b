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

// One part of a problem's mixtures. The parts take turns along the list, since some kinds of row
// cost more than others.
class alignas(64) Mixtures {
 public:
  void arrange(const Problem& problem, std::size_t part, std::size_t parts);

  // Adds to `sums`; to its diagonal and pairs only if it has them, which the last two methods need.
  void evaluate(const Prefix* prefix, const double* table, Sums sums);
  void add_logs(LogSum& sum) const;
  void multiply(const double* table, const Direction& direction, Sums sums);
  template <class Remainder>
  double remainder(const double* table, const Direction& step, double length) const;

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

  // Prefetches the nodes of a later segment in each of these arrays.
  template <class... Values>
  RECALLSURV_INLINE void prefetch_nodes(std::size_t segment, const Values*... arrays) const {
    if (cached_ || segment + kLookAhead / 2 >= segments_.size()) return;
    for (const Index node : segments_[segment + kLookAhead / 2].end) (prefetch(arrays + node), ...);
  }

  template <bool kCurvature>
  void evaluate_blocks(const Prefix* prefix, const double* table, Sums sums);

  Buffer<Block> blocks_;
  Buffer<Segment> segments_;
  Buffer<Four> masses_;  // of each segment
  Buffer<Four> scratch_;
  Index width_ = 0;
  bool cached_ = true;
};

}  // namespace recallsurv
