#include "recall/grid.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

namespace recallsurv {
namespace {

// Exact times on a finer grid than months over a lifetime are as good as continuous.
constexpr double kMostPoints = 1e5, kMostExactPoints = 1500;
constexpr std::size_t kBatch = 1 << 9, kChunk = 1 << 15;

bool is_dated(const Rows& rows, const double* weights, std::size_t i) {
  return (rows.upper[i] - rows.lower[i] < kInf) & (weight_of(weights, i) > 0);
}

// Whether the end is the answer's own, and not the interview.
bool has_own_end(const Rows& rows, std::size_t i) {
  return rows.upper[i] < rows.age[i] * (1 - kCutTolerance);
}

bool finely_apart(double exact, double other, double age) {
  const double gap = std::abs(exact - other);
  return (kCutTolerance * age < gap) & (gap < age / kMostExactPoints);
}

// What the rows of a range say of the unit.
struct Extent {
  double narrowest = kInf, latest = kInf, first = kInf, last = -kInf, oldest = 0;
  double first_exact = kNaN, first_exact_age = kNaN, last_exact = kNaN;
  bool coarse = true;

  // Takes in the range that follows.
  void add(const Extent& next) {
    narrowest = std::min(narrowest, next.narrowest);
    latest = std::min(latest, next.latest);
    first = std::min(first, next.first);
    last = std::max(last, next.last);
    oldest = std::max(oldest, next.oldest);
    coarse &= next.coarse && !finely_apart(next.first_exact, last_exact, next.first_exact_age);
    if (std::isnan(first_exact))
      first_exact = next.first_exact, first_exact_age = next.first_exact_age;
    if (!std::isnan(next.last_exact)) last_exact = next.last_exact;
  }
};

// Kinds of answer come in no order, so those of a batch are first picked out without a branch.
Extent extent_of_batch(const Rows rows, const double* weights, std::size_t begin, std::size_t end) {
  Extent found;
  std::size_t points[kBatch], windows[kBatch], n_points = 0, n_windows = 0;
  for (std::size_t i = begin; i < end; ++i) {
    const bool dated = is_dated(rows, weights, i), exact = rows.lower[i] == rows.upper[i];
    points[n_points] = windows[n_windows] = i;
    n_points += dated & exact;
    n_windows += dated & !exact & (rows.lower[i] > 0) & has_own_end(rows, i);
    found.oldest = std::max(found.oldest, rows.age[i] * (weight_of(weights, i) > 0));
  }
  for (std::size_t k = 0; k < n_points; ++k) {
    const double time = rows.upper[points[k]], age = rows.age[points[k]];
    const double elapsed[] = {kInf, age - time};
    found.latest = std::min(found.latest, elapsed[has_own_end(rows, points[k])]);
    found.first = std::min(found.first, time);
    found.last = std::max(found.last, age);
    found.coarse &= !finely_apart(time, found.last_exact, age);
    found.last_exact = time;
    if (k == 0) found.first_exact = time, found.first_exact_age = age;
  }
  for (std::size_t k = 0; k < n_windows; ++k) {
    const double lower = rows.lower[windows[k]], upper = rows.upper[windows[k]];
    found.narrowest = std::min(found.narrowest, upper - lower);
    found.first = std::min(found.first, lower);
    found.last = std::max(found.last, upper);
  }
  return found;
}

// Calls visit(part, begin, end) on batches of rows, in order within each of `parts` equal ranges,
// for as long as it returns true. Returns whether it always did.
template <class Visit>
bool all_batches(std::size_t n, std::size_t parts, Team& team, Visit visit) {
  std::atomic<bool> all{true};
  team.run(parts, [&](std::size_t part, std::size_t) {
    const std::size_t first = part * n / parts, last = (part + 1) * n / parts;
    for (std::size_t begin = first; begin < last && all; begin += kBatch) {
      if (!visit(part, begin, std::min(last, begin + kBatch))) all = false;
      if ((begin - first) % kChunk == 0) team.checkpoint();
    }
  });
  return all;
}

// Writes the answers' own ends of a batch to the nearest of `points`, which lie `unit` apart from
// `origin`. Returns whether they are all on the grid, and with `ages` the interviews too.
bool place_batch(const Rows rows, const double* weights, std::size_t begin, std::size_t end,
                 double origin, double unit, bool ages, double* points) {
  double ends[2 * kBatch], worst = 0;
  const double per_unit = 1 / unit;
  const auto nearest = [&](double time) {
    const double units = (time - origin) * per_unit;
    const int point = static_cast<int>(units + 0.5);
    worst = std::max(worst, std::abs(units - point));
    return point;
  };
  std::size_t count = 0;
  for (std::size_t i = begin; i < end; ++i) {
    const bool dated = is_dated(rows, weights, i);
    ends[count] = rows.lower[i];
    count += dated & (rows.lower[i] > 0);
    ends[count] = rows.upper[i];
    count += dated & has_own_end(rows, i);
  }
  for (std::size_t k = 0; k < count; ++k) points[nearest(ends[k])] = ends[k];
  for (std::size_t i = begin; ages && i < end; ++i) {
    if (weight_of(weights, i) > 0) nearest(rows.age[i]);
  }
  return worst <= kGridTolerance;
}

}  // namespace

std::vector<double> find_grid(const Rows& rows, const double* weights, Team& team) {
  // Exact times that are not rounded show at once, before any thread need start.
  if (!extent_of_batch(rows, weights, 0, std::min(rows.size, kBatch)).coarse) return {};
  const std::size_t parts = std::min(team.workers(), Team::count_chunks(rows.size, kChunk));
  std::vector<Extent> extents(parts);
  all_batches(rows.size, parts, team, [&](std::size_t part, std::size_t begin, std::size_t end) {
    extents[part].add(extent_of_batch(rows, weights, begin, end));
    return extents[part].coarse;
  });
  Extent all;
  for (const Extent& extent : extents) all.add(extent);
  // Without windows, the unit can only be the least time from an event to its interview.
  const double narrowest = all.narrowest < kInf ? all.narrowest : all.latest;
  if (!all.coarse || narrowest == kInf) return {};

  const bool exact = !std::isnan(all.last_exact);
  const double unit = (all.last - all.first) / std::round((all.last - all.first) / narrowest);
  if (!(all.oldest / unit < (exact ? kMostExactPoints : kMostPoints))) return {};
  const double before = std::ceil(all.first / unit - kGridTolerance);
  std::vector<double> points(static_cast<std::size_t>(all.oldest / unit) + 3);
  for (std::size_t k = 0; k < points.size(); ++k) {
    points[k] = all.first + (static_cast<double>(k) - before) * unit;
  }
  // A point takes the value that the answers give it, so that a cut there is that very end.
  const double origin = points[0];
  std::vector<std::vector<double>> given(
      parts, std::vector<double>(points.size() + 8, kNaN));  // a cache line apart
  const auto place = [&](std::size_t part, std::size_t begin, std::size_t end) {
    return place_batch(rows, weights, begin, end, origin, unit, exact, given[part].data());
  };
  if (!all_batches(rows.size, parts, team, place)) return {};
  for (const std::vector<double>& values : given) {
    for (std::size_t k = 0; k < points.size(); ++k) {
      if (!std::isnan(values[k])) points[k] = values[k];
    }
  }
  points[0] = std::min(origin, 0.0);
  return points;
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
