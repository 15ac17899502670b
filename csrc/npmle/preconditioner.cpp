// Both systems are solved by Gaussian elimination from the two ends to the middle node (a twisted
// factorisation), and substitution back out. Of a cell's two nodes the outer is eliminated first.
//
// Let s be the Schur complement at the outer node, without the cell's own coefficient t, and r its
// right-hand side. Its equation is (s + t) x[outer] - t x[inner] = r, which gives
//
//   inverse_pivot = 1 / (s + t),  multiplier = t / (s + t),
//   s at the inner node = s multiplier + d[inner],  r there = r multiplier + g[inner].
//
// No step subtracts, so a huge t costs no digits. An active cell is the limit of infinite t, where
// inverse_pivot = 0 and multiplier = 1.
#include "npmle/preconditioner.hpp"

#include <algorithm>
#include <type_traits>

#include "npmle/passes.hpp"

namespace recallsurv {
namespace {

constexpr double kFixedPivot = 1e200;  // holds the two end nodes at 0
constexpr int kMaxRounds = 200;

// A cell below the middle node or above it, with its nodes.
template <bool kLower>
struct Place {
  std::size_t cell;
  std::size_t outer() const { return cell + !kLower; }
  std::size_t inner() const { return cell + kLower; }
  static constexpr double kSign = kLower ? 1 : -1;  // of x[inner] in the change of mass
};

}  // namespace

// Calls step(place, state) on the cells of each side, towards the middle or away from it. Each step
// depends on the one before, so the two sides are interleaved, or if long given a thread each.
template <bool kInward, class State, class Step>
void Preconditioner::sweep(State& lower, State& upper, Step step) const {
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

void Preconditioner::reset(const Buffer<double>& masses, const Likelihood& likelihood) {
  const Problem& problem = likelihood.problem();
  likelihood_ = &likelihood;
  const std::size_t n = n_ = problem.n_cells;
  const double *mass = mass_ = masses.data(), *gradient = likelihood.gradient().data();
  const double *single = problem.single.data(), total = problem.total;
  double *min_change = renew(min_change_, n), *active = renew(active_, n);
  each(likelihood.team(), n, [=](std::size_t j) {
    min_change[j] = mass[j] * (single[j] > 0 ? kMinMassFraction - 1 : -1);
    active[j] = mass[j] == 0 ? 1 : 0;
  });
  // Few empty cells have a gradient above the mean, so this branch is seldom taken.
  for (std::size_t j = 0; j < n; ++j) {
    if (!(active[j] * gradient[j] >= total)) continue;
    std::size_t largest = j;
    for (; j < n && mass[j] == 0; ++j) largest = gradient[j] > gradient[largest] ? j : largest;
    active[largest] = 0;
  }
  renew(factors_, n);
  renew(partial_, n);
}

// Solves, makes every cell that violates its bound active, and solves again. A is an M-matrix, so
// no cell need be freed again: this is the pool-adjacent-violators algorithm with off-diagonal
// terms.
void Preconditioner::add_icm_step(const double* gradient, double* step) {
  const double *off_diagonal = likelihood_->off_diagonal().data(),
               *diagonal = likelihood_->diagonal().data();
  const double* min_change = min_change_.data();
  double* active = active_.data();
  Elimination* factors = factors_.data();
  Pair* partial = partial_.data();
  const std::size_t middle = n_ / 2;
  em_factored_ = false;
  struct Forward {
    double schur, rhs;
  };
  struct Backward {
    double x;
    bool violated;
  };
  double middle_x = 0;
  for (int round = 0; round < kMaxRounds; ++round) {
    Forward lower{kFixedPivot, 0}, upper = lower;
    sweep<true>(lower, upper, [=](auto at, Forward& state) {
      const std::size_t j = at.cell;
      const double is_active = active[j];
      // An active cell must go exactly to its bound, so x[outer] = x[inner] - shift.
      const double shift = at.kSign * is_active * (min_change[j] - (step[j + 1] - step[j]));
      const double inverse_pivot = (1 - is_active) / (state.schur + off_diagonal[j]),
                   multiplier = off_diagonal[j] * inverse_pivot + is_active;
      factors[j].inverse_pivot.set(0, inverse_pivot);
      factors[j].multiplier.set(0, multiplier);
      partial[j].set(0, inverse_pivot * state.rhs - shift);
      state.rhs = multiplier * state.rhs + (state.schur * shift + gradient[at.inner()]);
      state.schur = state.schur * multiplier + diagonal[at.inner()];
    });
    // Both sides have counted the middle node's own diagonal and gradient.
    middle_inverse_pivot_.set(0, 1 / (lower.schur + (upper.schur - diagonal[middle])));
    middle_x = middle_inverse_pivot_[0] * (lower.rhs + (upper.rhs - gradient[middle]));
    Backward below{middle_x, false}, above = below;
    sweep<false>(below, above, [=](auto at, Backward& state) {
      const std::size_t j = at.cell;
      const double x = partial[j][0] + factors[j].multiplier[0] * state.x;
      partial[j].set(0, x);
      const double change = at.kSign * ((step[at.inner()] + state.x) - (step[at.outer()] + x));
      state.x = x;
      if ((change - min_change[j]) * (1 - active[j]) < 0) active[j] = state.violated = true;
    });
    if (!below.violated && !above.violated) break;
  }
  if (middle == 0) return;
  for (std::size_t j = 1; j < middle; ++j) step[j] += partial[j][0];
  step[middle] += middle_x;
  for (std::size_t j = middle + 1; j < n_; ++j) step[j] += partial[j - 1][0];
}

bool Preconditioner::feasible(const double* step) const {
  const double *min_change = min_change_.data(), *active = active_.data();
  return max_of(likelihood_->team(), n_, [=](std::size_t j) {
           return (min_change[j] - (step[j + 1] - step[j])) * (1 - active[j]);
         }) == 0;
}

double Preconditioner::mass_step(const double* step, double* change) const {
  const double *min_change = min_change_.data(), *active = active_.data();
  const double *gradient = likelihood_->gradient().data(), total = likelihood_->problem().total;
  return sum_of(likelihood_->team(), n_, [=](std::size_t j) {
    const double bound = min_change[j], moved = step[j + 1] - step[j];
    change[j] = ((active[j] == 0) & (moved > bound)) ? moved : bound;
    return (gradient[j] - total) * change[j];
  });
}

// B has no diagonal terms, so its recurrence is a running sum: with variance = 1 / t, the inverse
// of s is the sum of the variances of the cells further out. The variances are scaled so that one
// factor, kIcmWeight, serves both lanes.
void Preconditioner::factor_em() {
  const double *mass = mass_, *active = active_.data(), *exposure = likelihood_->exposure();
  constexpr double kScale = kEmWeight / kIcmWeight;
  const double common = kScale / likelihood_->problem().total;
  Elimination* factors = factors_.data();
  double lower = 1 / kFixedPivot, upper = lower;
  sweep<true>(lower, upper, [=](auto at, double& cumulative) {
    const std::size_t j = at.cell;
    const double variance = (1 - active[j]) * mass[j] * (exposure ? kScale / exposure[j] : common);
    const double multiplier = cumulative / (cumulative + variance);
    factors[j].inverse_pivot.set(1, variance * multiplier);
    factors[j].multiplier.set(1, multiplier);
    cumulative += variance;
  });
  middle_inverse_pivot_.set(1, lower * (upper / (lower + upper)));
  em_factored_ = true;
}

// For each of the two matrices, residual . solution is the sum of rhs^2 x inverse_pivot over the
// nodes.
double Preconditioner::precondition(const double* residual) {
  if (!em_factored_) factor_em();
  const Elimination* factors = factors_.data();
  Pair* partial = partial_.data();
  struct Forward {
    Pair rhs, product;
  };
  Forward lower{}, upper{};
  sweep<true>(lower, upper, [=](auto at, Forward& state) {
    const Elimination factor = factors[at.cell];
    const Pair solved = partial[at.cell] = factor.inverse_pivot * state.rhs;
    state.product += solved * state.rhs;
    state.rhs = factor.multiplier * state.rhs + residual[at.inner()];
  });
  const Pair rhs = lower.rhs + (upper.rhs - residual[n_ / 2]);
  middle_ = middle_inverse_pivot_ * rhs;
  return kIcmWeight * (lower.product + upper.product + middle_ * rhs).sum();
}

void Preconditioner::add_preconditioned(double beta, double* direction) {
  const Elimination* factors = factors_.data();
  const Pair* partial = partial_.data();
  Pair lower = middle_, upper = middle_;
  sweep<false>(lower, upper, [=](auto at, Pair& x) {
    x = partial[at.cell] + factors[at.cell].multiplier * x;
    direction[at.outer()] = beta * direction[at.outer()] + kIcmWeight * x.sum();
  });
  direction[n_ / 2] = beta * direction[n_ / 2] + kIcmWeight * middle_.sum();
  direction[0] = direction[n_] = 0;
}

}  // namespace recallsurv
