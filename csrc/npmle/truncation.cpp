#include "npmle/truncation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace recallsurv {
namespace {

// A risk set is thin below this many people, in a sample of at least so many, at such a hazard.
constexpr double kThinRiskSet = 5, kThinSample = 50, kThinHazard = 0.15;

// The cells in the order in which rows come under observation.
class Order {
 public:
  explicit Order(const Problem& problem)
      : last_(problem.n_cells - 1), forward_(problem.truncated == Problem::kLeft) {}

  std::size_t operator[](std::size_t i) const { return forward_ ? i : last_ - i; }
  // The weight of the intervals that run from cell j to the far end, which j is not.
  double open_from(const Problem& problem, std::size_t j) const {
    return forward_ ? problem.above[j] : problem.below[j + 1] + (j == last_) * problem.above[0];
  }
  // left[i] = the mass of the cells from place i on.
  void mass_left(const Buffer<double>& mass, double* left) const {
    left[last_ + 1] = 0;
    for (std::size_t i = last_ + 1; i-- > 0;) left[i] = left[i + 1] + mass[(*this)[i]];
  }

 private:
  std::size_t last_;
  bool forward_;
};

// The interval of cells, from cell 1 on, whose `events` exceed by less than `least` the weight of
// the `limits` within it. Those come in order of `hi`.
//
// For each end, the best start is the last of a list in which each beats the one before by `lead`.
// Limits favour every start up to their own, so a start that loses its lead never regains it.
std::optional<Problem::Run> find_inner(const Buffer<double>& events,
                                       const Buffer<Problem::Run>& limits, double least) {
  const auto n = static_cast<Index>(events.size());
  Buffer<double> lead(n + 1, 0.0);
  Buffer<Index> next(n + 2), before(n + 1);
  std::iota(next.begin(), next.end(), Index{0});
  const auto listed_from = [&](Index start) {
    while (next[start] != start) start = next[start] = next[next[start]];
    return start;
  };
  Index best = 0;
  double excess = 0;
  auto row = limits.begin();
  for (Index hi = 2; hi <= n; ++hi) {
    if (best == 0 || excess > 0) {
      lead[hi - 1] = excess;
      before[hi - 1] = best;
      best = hi - 1;
      excess = 0;
    } else {
      next[hi - 1] = hi;
    }
    excess += events[hi - 1];
    for (; row != limits.end() && row->hi <= hi; ++row) {
      if (row->lo == 0 || row->lo >= row->hi) continue;
      double weight = row->weight;
      for (Index start = listed_from(row->lo + 1); weight > 0; start = listed_from(start)) {
        if (start > best) {
          excess -= weight;
          break;
        }
        const double used = std::min(weight, lead[start]);
        weight -= used;
        if ((lead[start] -= used) > 0) break;
        next[start] = start + 1;
        if (start == best) {
          best = before[start];
        } else {
          before[listed_from(start)] = before[start];
        }
      }
    }
    if (excess < least) return Problem::Run{best, hi, 0};
  }
  return std::nullopt;
}

}  // namespace

void product_limit_step(const Problem& problem, const double* gradient, Buffer<double>& mass) {
  const Order order(problem);
  Buffer<double> left(problem.n_cells + 1);
  order.mass_left(mass, left.data());
  double at_risk = 0, censored_gradient = 0, surviving = 1;
  for (std::size_t i = 0; surviving > 0; ++i) {
    const std::size_t j = order[i];
    if (!(left[i + 1] > 0)) {
      mass[j] = surviving;
      return;
    }
    const double censored = order.open_from(problem, j);
    censored_gradient += censored / left[i];
    const double events =
        mass[j] * std::max(gradient[j] - censored_gradient, 1e-12 * std::abs(gradient[j]));
    at_risk += order.open_from(*problem.limits, j) - censored - events;
    // Rounding must not end the curve while rows still need the cells beyond.
    const double outlast = std::max({at_risk, problem.survivors[j], 1e-9 * problem.lightest});
    mass[j] = surviving * events / (events + outlast);
    surviving = std::max(surviving * outlast / (events + outlast), 1e-140);
  }
}

// In the increments h of the cumulative hazard the log-likelihood is the concave
//   sum over closed rows of weight x log(1 - exp(-(h summed over the window))) - sum of r h,
// where r is `survivors`. With gradient g, its maximum h* is at most g . (h* - h) higher. The
// optimality conditions give r . h* <= total and h* <= log(1 + total / r), and any split of g
// between these two bounds g . h*. The second serves the few small risk sets, where rounding weighs
// most on g / r.
double hazard_gap(const Problem& problem, const double* net, const Buffer<double>& mass,
                  Buffer<double>& work) {
  const Order order(problem);
  const std::size_t n = problem.n_cells;
  const double total = problem.total, *survivors = problem.survivors.data();
  double *left = renew(work, 2 * n + 1), *by_hazard = left + n + 1;
  order.mass_left(mass, left);
  // Weighted by mass the net gradient sums to zero, so each partial sum is taken from its nearer
  // end.
  std::size_t middle = 0;
  for (double sum = 0; middle + 1 < n && left[middle + 1] > 0.5; ++middle) {
    const std::size_t j = order[middle];
    sum += mass[j] * (net[j] - total);
    by_hazard[middle] = left[middle + 1] * (net[j] - total) + sum;
  }
  double later = 0;
  for (std::size_t i = n; i-- > middle;) {
    const std::size_t j = order[i];
    by_hazard[i] = left[i + 1] * (net[j] - total) - later;
    later += mass[j] * (net[j] - total);
  }
  double at_point = 0, largest = 0, largest_of_large = 0;
  for (std::size_t i = 0; i + 1 < n; ++i) {
    const std::size_t j = order[i];
    if (mass[j] > 0) at_point += by_hazard[i] * std::log1p(mass[j] / left[i + 1]);
    const double ratio = by_hazard[i] / survivors[j];
    largest = std::max(largest, ratio);
    if (survivors[j] > 1e-3 * total) largest_of_large = std::max(largest_of_large, ratio);
  }
  double split = total * largest_of_large;
  for (std::size_t i = 0; i + 1 < n && largest > largest_of_large; ++i) {
    const double r = survivors[order[i]], rest = by_hazard[i] - largest_of_large * r;
    if (rest > 0) split += rest * std::log1p(total / r);
  }
  return std::isfinite(at_point) ? std::max(std::min(total * largest, split) - at_point, 0.0)
                                 : kInf;
}

std::optional<EmptyRiskSet> find_empty_risk_set(const Problem& problem) {
  const Order order(problem);
  const std::size_t n = problem.n_cells;
  // An answer that spans recall pieces may favour the later ones, and so keep the risk set open.
  Buffer<Index> spans(problem.mixtures.empty() ? 0 : n + 1, 0);
  for (const Problem::Mixture& row : problem.mixtures) {
    ++spans[problem.pieces[row.first].lo];
    --spans[problem.pieces[row.last - 1].hi];
  }
  std::partial_sum(spans.begin(), spans.end(), spans.begin());
  std::optional<EmptyRiskSet> found;
  Index latest = 0;
  double group = 0, heaviest = 0;
  for (std::size_t i = 0; i + 1 < n; ++i) {
    const auto j = static_cast<Index>(order[i]);
    group += order.open_from(*problem.limits, j);
    if (found && group > heaviest) heaviest = group, found->resume = latest;
    if (problem.survivors[j] > 0 || (!spans.empty() && spans[j] > 0)) continue;
    if (!found) found = EmptyRiskSet{j, j};
    latest = j;
    group = 0;
  }
  return found;
}

std::optional<Index> find_thin_risk_set(const Problem& problem, const Buffer<double>& mass) {
  if (problem.total < kThinSample) return std::nullopt;
  const Order order(problem);
  std::optional<Index> found;
  double entered = 0, left = 1;
  for (std::size_t i = 0; i + 1 < problem.n_cells; ++i) {
    const auto j = static_cast<Index>(order[i]);
    entered += order.open_from(*problem.limits, j);
    if (2 * entered > problem.total) break;
    if (problem.survivors[j] < kThinRiskSet && mass[j] > kThinHazard * left) found = j;
    left -= mass[j];
  }
  return found;
}

std::optional<Problem::Run> find_isolated_cells(const Problem& problem, const double* gradient,
                                                const Buffer<double>& mass, double gap) {
  const double least = std::clamp(3 * gap, 1e-3 * problem.lightest, 0.2 * problem.lightest);
  // Only cells with events count, so an interval that has no excess holds some row's limits.
  Buffer<Index> cells, node(problem.n_cells + 1);
  Buffer<double> events;
  double unplaced = 0;
  for (Index j = 0; j < problem.n_cells; ++j) {
    node[j] = static_cast<Index>(cells.size());
    const double expected = mass[j] * gradient[j];
    unplaced += expected;
    if (!(expected > 2 * least)) continue;
    cells.push_back(j);
    events.push_back(unplaced);
    unplaced = 0;
  }
  const Index n = node.back() = static_cast<Index>(cells.size());
  if (n < 2) return std::nullopt;
  events.back() += unplaced;
  Buffer<Problem::Run> limits;
  Buffer<double> starting(n + 1, 0.0), ending(n + 1, 0.0);
  each_interval(*problem.limits, [&](Index lo, Index hi, double weight) {
    starting[node[lo]] += weight;
    ending[node[hi]] += weight;
    if (problem.truncated == Problem::kBoth) limits.push_back({node[lo], node[hi], weight});
  });

  std::optional<Problem::Run> found;
  double excess = 0;
  for (Index lo = n; --lo > 0;) {
    if ((excess += events[lo] - starting[lo]) < least) found = Problem::Run{lo, n, 0};
  }
  excess = 0;
  for (Index hi = 1; hi < n; ++hi) {
    if ((excess += events[hi - 1] - ending[hi]) < least) found = Problem::Run{0, hi, 0};
  }
  if (!found && !limits.empty()) {
    std::stable_sort(limits.begin(), limits.end(), [](auto& a, auto& b) { return a.hi < b.hi; });
    found = find_inner(events, limits, least);
  }
  if (!found) return found;
  // Out to the neighbouring cells with events, which the limits within do not reach.
  const double weight =
      std::accumulate(events.begin() + found->lo, events.begin() + found->hi, 0.0);
  return Problem::Run{found->lo > 0 ? cells[found->lo - 1] + 1 : 0,
                      found->hi < n ? cells[found->hi] : static_cast<Index>(problem.n_cells),
                      weight};
}

}  // namespace recallsurv
