#include "npmle/chain.hpp"

#include <algorithm>
#include <type_traits>

#include "npmle/passes.hpp"

namespace recallsurv {
namespace {

constexpr double kRigid = 1e200;  // the curvature of a node that cannot move
constexpr int kMaxRounds = 200;

// A cell below the middle of the line or above it, with its nodes.
template <bool kLower>
struct Place {
  std::size_t cell;
  std::size_t outer() const { return cell + !kLower; }
  std::size_t inner() const { return cell + kLower; }
  static constexpr double kInward = kLower ? 1 : -1;
};

}  // namespace

// Calls step(place, state) along each side of the middle node. Each step waits for the one before,
// so a short line takes the sides in turn, and a long one gives each to a thread.
template <bool kInward, class State, class Step>
void Chain::sweep(State& lower, State& upper, Step step) const {
  const std::size_t n = n_, middle = n / 2;
  const auto run = [&](auto with_lower, auto with_upper) {
    vectorized([=, &lower, &upper] {
      State below = with_lower ? lower : State{}, above = with_upper ? upper : State{};
      if (with_upper && !kInward && n % 2) step(Place<false>{middle}, above);
      for (std::size_t k = 0; k < middle; ++k) {
        const std::size_t i = kInward ? k : middle - 1 - k;
        if (with_lower) step(Place<true>{i}, below);
        if (with_upper) step(Place<false>{n - 1 - i}, above);
      }
      if (with_upper && kInward && n % 2) step(Place<false>{middle}, above);
      if (with_lower) lower = below;
      if (with_upper) upper = above;
    });
  };
  constexpr std::true_type yes;
  constexpr std::false_type no;
  if (n <= kHalvedPass) return run(yes, yes);
  likelihood_->team().run(
      2, [&](std::size_t half, std::size_t) { half == 0 ? run(yes, no) : run(no, yes); });
}

void Chain::reset(const Buffer<double>& masses, const Likelihood& likelihood) {
  const Problem& problem = likelihood.problem();
  likelihood_ = &likelihood;
  const std::size_t n = n_ = problem.n_cells;
  const double *mass = mass_ = masses.data(), *slopes = likelihood.slopes().data();
  const double *single = problem.single.data(), total = problem.total;
  double *least = renew(least_, n), *pinned = renew(pinned_, n);
  each(likelihood.team(), n, [=](std::size_t j) {
    least[j] = mass[j] * (single[j] > 0 ? kLeastShare - 1 : -1);
    pinned[j] = mass[j] == 0 ? 1 : 0;
  });
  // Few empty cells are steep, so this branch is seldom taken.
  for (std::size_t j = 0; j < n; ++j) {
    if (!(pinned[j] * slopes[j] >= total)) continue;
    std::size_t steepest = j;
    for (; j < n && mass[j] == 0; ++j) steepest = slopes[j] > slopes[steepest] ? j : steepest;
    pinned[steepest] = 0;
  }
  renew(links_, n);
  renew(parts_, n);
}

// Pinning every violated cell and solving again never has to be undone: it is the pooling of
// adjacent violators, with ties between neighbours allowed.
void Chain::add_bounded_step(const double* slopes, double* step) {
  const double *tie = likelihood_->tie().data(), *diagonal = likelihood_->diagonal().data();
  const double* least = least_.data();
  double* pinned = pinned_.data();
  Link* links = links_.data();
  Both* parts = parts_.data();
  const std::size_t middle = n_ / 2;
  smooth_ready_ = false;
  struct Inward {
    double stiffness, load;
  };
  struct Outward {
    double x;
    bool violated;
  };
  double middle_x = 0;
  for (int round = 0; round < kMaxRounds; ++round) {
    Inward lower{kRigid, 0}, upper = lower;
    sweep<true>(lower, upper, [=](auto at, Inward& so_far) {
      const std::size_t j = at.cell;
      const double held = pinned[j];
      const double shift = at.kInward * held * (least[j] - (step[j + 1] - step[j]));
      const double own = (1 - held) / (so_far.stiffness + tie[j]), next = tie[j] * own + held;
      links[j].own.set(0, own);
      links[j].next.set(0, next);
      parts[j].set(0, own * so_far.load - shift);
      so_far.load = next * so_far.load + (so_far.stiffness * shift + slopes[at.inner()]);
      so_far.stiffness = so_far.stiffness * next + diagonal[at.inner()];
    });
    middle_own_.set(0, 1 / (lower.stiffness + (upper.stiffness - diagonal[middle])));
    middle_x = middle_own_[0] * (lower.load + (upper.load - slopes[middle]));
    Outward below{middle_x, false}, above = below;
    sweep<false>(below, above, [=](auto at, Outward& so_far) {
      const std::size_t j = at.cell;
      const double x = parts[j][0] + links[j].next[0] * so_far.x;
      parts[j].set(0, x);
      const double change = at.kInward * ((step[at.inner()] + so_far.x) - (step[at.outer()] + x));
      so_far.x = x;
      if ((change - least[j]) * (1 - pinned[j]) < 0) pinned[j] = so_far.violated = true;
    });
    if (!below.violated && !above.violated) break;
  }
  if (middle == 0) return;
  for (std::size_t j = 1; j < middle; ++j) step[j] += parts[j][0];
  step[middle] += middle_x;
  for (std::size_t j = middle + 1; j < n_; ++j) step[j] += parts[j - 1][0];
}

bool Chain::feasible(const double* step) const {
  const double *least = least_.data(), *pinned = pinned_.data();
  return most_of(likelihood_->team(), n_, [=](std::size_t j) {
           return (least[j] - (step[j + 1] - step[j])) * (1 - pinned[j]);
         }) == 0;
}

double Chain::mass_step(const double* step, double* change) const {
  const double *least = least_.data(), *pinned = pinned_.data();
  const double *slopes = likelihood_->slopes().data(), total = likelihood_->problem().total;
  return sum_of(likelihood_->team(), n_, [=](std::size_t j) {
    const double floor = least[j], moved = step[j + 1] - step[j];
    change[j] = ((pinned[j] == 0) & (moved > floor)) ? moved : floor;
    return (slopes[j] - total) * change[j];
  });
}

void Chain::prepare_smooth() {
  const double *mass = mass_, *pinned = pinned_.data(), *exposure = likelihood_->exposure();
  constexpr double kShare = kSmoothShare / kRoughShare;
  const double common = kShare / likelihood_->problem().total;
  Link* links = links_.data();
  double lower = 1 / kRigid, upper = lower;
  sweep<true>(lower, upper, [=](auto at, double& outside) {
    const std::size_t j = at.cell;
    const double give = (1 - pinned[j]) * mass[j] * (exposure ? kShare / exposure[j] : common);
    const double next = outside / (outside + give);
    links[j].own.set(1, give * next);
    links[j].next.set(1, next);
    outside += give;
  });
  middle_own_.set(1, lower * (upper / (lower + upper)));
  smooth_ready_ = true;
}

double Chain::precondition(const double* slopes) {
  if (!smooth_ready_) prepare_smooth();
  const Link* links = links_.data();
  Both* parts = parts_.data();
  struct Inward {
    Both load, product;
  };
  Inward lower{}, upper{};
  sweep<true>(lower, upper, [=](auto at, Inward& so_far) {
    const Link link = links[at.cell];
    const Both part = parts[at.cell] = link.own * so_far.load;
    so_far.product += part * so_far.load;
    so_far.load = link.next * so_far.load + slopes[at.inner()];
  });
  const Both load = lower.load + (upper.load - slopes[n_ / 2]);
  middle_ = middle_own_ * load;
  return kRoughShare * (lower.product + upper.product + middle_ * load).sum();
}

void Chain::add_preconditioned(double keep, double* direction) {
  const Link* links = links_.data();
  const Both* parts = parts_.data();
  Both lower = middle_, upper = middle_;
  sweep<false>(lower, upper, [=](auto at, Both& x) {
    x = parts[at.cell] + links[at.cell].next * x;
    direction[at.outer()] = keep * direction[at.outer()] + kRoughShare * x.sum();
  });
  direction[n_ / 2] = keep * direction[n_ / 2] + kRoughShare * middle_.sum();
  direction[0] = direction[n_] = 0;
}

}  // namespace recallsurv
