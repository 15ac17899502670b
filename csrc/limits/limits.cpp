#include "limits/limits.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "limits/profile.hpp"
#include "recall/grid.hpp"

namespace recallsurv {
namespace {

// One side's limits. Place 0 is the rank at which the side is empty, and its mass grows from there.
class OneSide {
 public:
  OneSide(const Frequencies& data, const Profile& profile, Side side, Search& search)
      : data_(data), profile_(profile), side_(side), search_(search), top_(data.top()) {}

  // The most mass that this side of `time` can have.
  double at_time(double time) {
    if (std::isinf(time)) return (time > 0) == (side_ == Side::kBefore);
    const Buffer<double>& times = data_.layout.times;
    const double slack = kCutTolerance * std::abs(time);
    auto after =
        static_cast<Index>(std::upper_bound(times.begin(), times.end(), time) - times.begin());
    if (after < top_ && times[after] - time <= slack && !(after > 0 && times[after - 1] == time)) {
      after += 1 + (times[after + 1] == times[after]);
    }
    const Index last = std::max(after, Index{1}) - 1;  // the last rank up to the time
    if (side_ == Side::kAfter) return upper_limit(top_ - last);
    const Index place = after == 0 || time - times[last] <= slack ? last : after;
    return place == 0 ? limit_before_all() : upper_limit(place);
  }

  // The farthest time from which this side can have the mass `target`.
  double time_of(double target, const LimitsRequest& request) {
    if (side_ == Side::kBefore && target <= limit_before_all() && std::isfinite(time(0)))
      return -kInf;
    // The estimate itself has that mass at `reached`. Steps back grow until one goes too far.
    Index reached = first_with(target), missed = 0;
    for (double back = 2 / std::sqrt(data_.total); reached > 1; back *= 2) {
      const Index place = std::min(first_with(target - back), reached - 1);
      if (place == 0) break;
      if (upper_limit(place, target) < target) {
        missed = place;
        break;
      }
      reached = place;
    }
    while (reached - missed > 1) {
      const Index place = missed + (reached - missed) / 2;
      (upper_limit(place, target) < target ? missed : reached) = place;
    }
    double far = time(missed), near = time(reached);
    if (!request.interpolate || far == near || std::isinf(far) || std::isinf(near)) return far;
    const bool before = side_ == Side::kBefore;
    far = (before ? point_before : point_after)(request.grid, far);
    near = (before ? point_after : point_before)(request.grid, near);
    // An end that has not moved is read by its place, since an exact time has two.
    const double least = far == time(missed) ? upper_limit(missed) : at_time(far);
    const double rise = (near == time(reached) ? upper_limit(reached) : at_time(near)) - least;
    return far + (near - far) * (rise > 0 ? std::clamp((target - least) / rise, 0.0, 1.0) : 0);
  }

 private:
  Index rank(Index place) const { return side_ == Side::kBefore ? place : top_ - place; }
  double time(Index place) const { return data_.layout.times[rank(place)]; }

  // Mass before every window costs each row the same.
  double limit_before_all() const { return -std::expm1(-search_.cutoff / (2 * data_.total)); }

  double upper_limit(Index place, double target = kNaN) {
    if (place == 0 || place == top_) return place == top_;
    search_.team.checkpoint();
    return profile_.upper_limit(rank(place), side_, search_, target);
  }

  // The first place after 0 at which the estimate has this mass.
  Index first_with(double mass) const {
    Index low = 1, high = top_;
    while (low < high) {
      const Index place = low + (high - low) / 2;
      profile_.estimate_at(rank(place), side_) < mass ? low = place + 1 : high = place;
    }
    return low;
  }

  const Frequencies& data_;
  const Profile& profile_;
  Side side_;
  Search& search_;
  Index top_;
};

}  // namespace

Limits find_limits(const Rows& rows, const double* weights, const RecallTable& table,
                   const NpmleOptions& options, const LimitsRequest& request, Team& team) {
  const Frequencies data = count_rows(rows, weights, table, team);
  Search first{team, 0};
  const std::unique_ptr<Profile> profile =
      data.status ? status_profile(data) : refit_profile(data, table, options, first);
  Limits limits;
  limits.cutoff = choose_cutoff(data, profile->cdf(), request.cutoffs);
  limits.cdf.resize(2 * request.times.size());
  limits.quantiles.resize(2 * request.probabilities.size());

  // Each limit is a search of its own, so that none depends on the others or on the threads.
  std::atomic<bool> converged{first.converged};
  const auto find = [&](std::size_t task, std::size_t) {
    Team alone(&team);
    Search search{alone, limits.cutoff * request.factors.at(task / 2)};
    const bool high = task % 2;
    if (task < limits.cdf.size()) {
      OneSide side(data, *profile, high ? Side::kBefore : Side::kAfter, search);
      const double mass = side.at_time(request.times[task / 2]);
      limits.cdf[task] = high ? mass : 1 - mass;
    } else {
      task -= limits.cdf.size();
      OneSide side(data, *profile, high ? Side::kAfter : Side::kBefore, search);
      const double probability = request.probabilities[task / 2];
      limits.quantiles[task] = side.time_of(high ? 1 - probability : probability, request);
    }
    if (!search.converged) converged = false;
  };
  team.run(limits.cdf.size() + limits.quantiles.size(), find);
  limits.converged = converged;
  return limits;
}

}  // namespace recallsurv
