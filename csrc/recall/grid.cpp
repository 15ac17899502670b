#include "recall/grid.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace recallsurv {
namespace {

// Exact times on a finer grid than months over a lifetime are as good as continuous.
constexpr double kMostPoints = 1e5, kMostExactPoints = 1500;
constexpr std::size_t kBatch = 1 << 10, kChunk = 1 << 20;

// Calls visit(row) on the dated answers with weight, for as long as it returns true.
// Kinds of answer come in no order, so the dated ones are first picked out without a branch.
template <class Visit>
bool all_dated(const Rows& rows, const double* weights, Team& team, Visit visit) {
  std::size_t dated[kBatch];
  for (std::size_t begin = 0; begin < rows.size; begin += kBatch) {
    std::size_t count = 0;
    for (std::size_t i = begin; i < std::min(rows.size, begin + kBatch); ++i) {
      dated[count] = i;
      count += (rows.upper[i] - rows.lower[i] < kInf) & (weight_of(weights, i) > 0);
    }
    if (!std::all_of(dated, dated + count, visit)) return false;
    if (begin % kChunk == 0) team.checkpoint();
  }
  return true;
}

}  // namespace

std::vector<double> find_grid(const Rows& rows, const double* weights, Team& team) {
  const auto own_end = [&](std::size_t i) {
    return rows.upper[i] < rows.age[i] * (1 - kCutTolerance);
  };
  double narrowest = kInf, latest = kInf, first = kInf, last = -kInf, last_exact = kNaN;
  const bool coarse = all_dated(rows, weights, team, [&](std::size_t i) {
    const double lower = rows.lower[i], upper = rows.upper[i], age = rows.age[i];
    if (lower == upper) {
      if (own_end(i)) latest = std::min(latest, age - upper);
      first = std::min(first, lower);
      last = std::max(last, age);
      const double gap = std::abs(upper - std::exchange(last_exact, upper));
      return !(kCutTolerance * age < gap && gap < age / kMostExactPoints);
    }
    if (lower > 0 && own_end(i)) {
      narrowest = std::min(narrowest, upper - lower);
      first = std::min(first, lower);
      last = std::max(last, upper);
    }
    return true;
  });
  // Without windows, the unit can only be the least time from an event to its interview.
  if (narrowest == kInf) narrowest = latest;
  if (!coarse || narrowest == kInf) return {};

  const bool exact = !std::isnan(last_exact);
  const double unit = (last - first) / std::round((last - first) / narrowest);
  double oldest = 0;
  for (std::size_t i = 0; i < rows.size; ++i) {
    if (weight_of(weights, i) > 0) oldest = std::max(oldest, rows.age[i]);
  }
  if (!(oldest / unit < (exact ? kMostExactPoints : kMostPoints))) return {};
  const double before = std::ceil(first / unit - kGridTolerance);
  std::vector<double> points(static_cast<std::size_t>(oldest / unit) + 3);
  for (std::size_t k = 0; k < points.size(); ++k) {
    points[k] = first + (static_cast<double>(k) - before) * unit;
  }
  // A point takes the value that the answers give it, so that a cut there is that very end.
  const double origin = points[0], per_unit = 1 / unit;
  const auto nearest = [&](double time) {
    return static_cast<int>((time - origin) * per_unit + 0.5);
  };
  const auto fits = [&](double time) {
    return std::abs((time - origin) * per_unit - nearest(time)) <= kGridTolerance;
  };
  const auto place = [&](double end) {
    points[nearest(end)] = end;
    return fits(end);
  };
  bool on_grid = all_dated(rows, weights, team, [&](std::size_t i) {
    return (rows.lower[i] <= 0 || place(rows.lower[i])) && (!own_end(i) || place(rows.upper[i]));
  });
  for (std::size_t i = 0; exact && on_grid && i < rows.size; ++i) {
    on_grid = fits(rows.age[i]) || !(weight_of(weights, i) > 0);
  }
  points[0] = std::min(origin, 0.0);
  return on_grid ? points : std::vector<double>();
}

double point_before(const std::vector<double>& points, double time) {
  const double reach = time + kCutTolerance * std::abs(time);
  const auto after = std::upper_bound(points.begin(), points.end(), reach);
  return after == points.begin() ? time : std::min(after[-1], time);
}

double point_after(const std::vector<double>& points, double time) {
  const double reach = time - kCutTolerance * std::abs(time);
  const auto after = std::lower_bound(points.begin(), points.end(), reach);
  return after == points.end() ? time : std::max(*after, time);
}

}  // namespace recallsurv
