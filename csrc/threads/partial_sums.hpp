// For a pass in which any row may add to any element of some arrays. Each part of the rows adds to
// a copy of its own, and the copies are summed in order.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "base/buffer.hpp"
#include "threads/passes.hpp"

namespace recallsurv {

class PartialSums {
 public:
  struct Array {
    double* values;
    std::size_t size;
  };

  // The parts for a pass of `work` simple iterations that adds to `size` values. Beyond two, they
  // are as many as leaves the copies a small part of the cost.
  static std::size_t count_parts(std::size_t work, std::size_t size) {
    std::size_t parts = recallsurv::count_parts(work);
    while (parts > 2 && 2 * parts * size > work) parts /= 2;
    return parts;
  }

  // Calls pass(part, pointers) for each part. What it adds there ends up in `arrays`.
  template <std::size_t kArrays, class Pass>
  void add(Team& team, std::size_t parts, const Array (&arrays)[kArrays], Pass pass) {
    std::array<double*, kArrays> targets;
    std::array<std::size_t, kArrays + 1> offsets{};
    for (std::size_t a = 0; a < kArrays; ++a) {
      targets[a] = arrays[a].values;
      offsets[a + 1] = offsets[a] + arrays[a].size;
    }
    if (parts <= 1) return pass(0, targets);
    // One thread adds each copy in before it begins the next, and so needs only one.
    const std::size_t n_copies = team.workers() > 1 ? parts - 1 : 1;
    const std::size_t stride = offsets.back() + kPadding;
    double* const copies = renew(copies_, n_copies * stride);
    const auto add_copies = [&](std::size_t, std::size_t begin, std::size_t end) {
      for (std::size_t a = 0; a < kArrays; ++a) {
        const std::size_t first = std::max(begin, offsets[a]), last = std::min(end, offsets[a + 1]);
        for (std::size_t copy = 0; first < last && copy < n_copies; ++copy) {
          double* to = targets[a] + (first - offsets[a]);
          const double* from = copies + copy * stride + first;
          for (std::size_t j = 0; j < last - first; ++j) to[j] += from[j];
        }
      }
    };
    const Partition slices(offsets.back(), recallsurv::count_parts(n_copies * stride / 2));
    team.run(parts, [&](std::size_t part, std::size_t) {
      if (part == 0) return pass(0, targets);
      double* const copy = copies + (part - 1) % n_copies * stride;
      std::fill_n(copy, offsets.back(), 0.0);
      std::array<double*, kArrays> own;
      for (std::size_t a = 0; a < kArrays; ++a) own[a] = targets[a] ? copy + offsets[a] : nullptr;
      pass(part, own);
      if (team.workers() == 1) each_part(team, slices, add_copies);
    });
    if (team.workers() > 1) each_part(team, slices, add_copies);
  }

 private:
  static constexpr std::size_t kPadding = 16;  // so that no two copies have a cache line in common
  Buffer<double> copies_;
};

}  // namespace recallsurv
