// Which neighbours among sorted endpoints count as one time.
#pragma once

#include <algorithm>
#include <cmath>

#include "support/ends.hpp"

namespace recallsurv {

// A given time joins the first of those within rounding of it. A cut joins any endpoint within the
// rounding of `age - knot`.
class Ties {
 public:
  Ties(const Buffer<Endpoint>& sorted, const Ends& ends)
      : sorted_(sorted), rounding_(ends.rounding()), reach_(ends.reach()) {}

  // The first place from `at` on where a group is sure to start.
  std::size_t boundary(std::size_t at) const {
    while (at > 0 && at < sorted_.size() && close(sorted_[at - 1].time, sorted_[at].time)) ++at;
    return std::min(at, sorted_.size());
  }

  // Calls visit(first, last, time, has_point) for each group between two boundaries.
  template <class Visit>
  void each_group(std::size_t begin, std::size_t end, Visit visit) const {
    const Endpoint *at = sorted_.data() + begin, *stop = sorted_.data() + end;
    while (at != stop) {
      const Endpoint* first = at;
      double time = at->time;
      bool given = at->role < kCut, has_point = at->role == kPoint;
      for (++at; at != stop && close(at[-1].time, at->time); ++at) {
        if (at->role >= kCut) continue;
        if (given && rounding_.apart(time, at->time)) break;
        if (!given) time = at->time;
        given = true;
        has_point |= at->role == kPoint;
      }
      visit(first, at, time, has_point);
    }
  }

 private:
  bool close(double before, double after) const {
    return after - before <= kCutTolerance * (std::abs(after) + reach_);
  }

  const Buffer<Endpoint>& sorted_;
  Rounding rounding_;
  double reach_;
};

}  // namespace recallsurv
