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
  Ties(Buffer<Endpoint>& sorted, const Ends& ends)
      : sorted_(sorted), rounding_(ends.rounding()), reach_(ends.reach()) {}

  // The first place from `at` on where a group is sure to start.
  std::size_t boundary(std::size_t at) const {
    while (at > 0 && at < sorted_.size() && close(sorted_[at - 1].time, sorted_[at].time)) ++at;
    return std::min(at, sorted_.size());
  }

  // Between two boundaries, gives all of each group one time, and its first a step: two ranks if
  // the group has a point, or else one. Calls visit(endpoint) on each, and returns the ranks.
  template <class Visit>
  std::size_t join(std::size_t begin, std::size_t end, Visit visit) const {
    const Ties own = *this;  // which no store can change
    std::size_t ranks = 0;
    for (Endpoint *at = sorted_.data() + begin, *stop = sorted_.data() + end; at != stop;) {
      if (at + 1 == stop || !own.close(at->time, at[1].time)) {
        const Endpoint alone = *at;
        ranks += at++->step = 1 + (alone.role == kPoint);
        visit(alone);
        continue;
      }
      Endpoint* const first = at;
      for (Endpoint* const last = own.join_group(first, stop); at != last; ++at) visit(*at);
      ranks += first->step;
    }
    return ranks;
  }

 private:
  // Returns the end of the group.
  Endpoint* join_group(Endpoint* first, Endpoint* stop) const {
    double time = first->time;
    bool given = first->role < kCut, has_point = first->role == kPoint;
    Endpoint* at = first + 1;
    for (; at != stop && close(at[-1].time, at->time); ++at) {
      if (at->role >= kCut) continue;
      if (given && rounding_.apart(time, at->time)) break;
      if (!given) time = at->time;
      given = true;
      has_point |= at->role == kPoint;
    }
    for (Endpoint* member = first; member != at; ++member) member->time = time;
    first->step = 1 + has_point;
    return at;
  }

  bool close(double before, double after) const {
    return after - before <= kCutTolerance * (std::abs(after) + reach_);
  }

  Buffer<Endpoint>& sorted_;
  Rounding rounding_;
  double reach_;
};

}  // namespace recallsurv
