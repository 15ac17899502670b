#include "npmle/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linear.hpp"
#include "npmle/passes.hpp"
#include "npmle/truncation.hpp"

namespace recallsurv {
namespace {

constexpr int kMaxFaces = 6;
constexpr double kLeastDamping = 1e-4, kMostDamping = 50;
constexpr int kMaxConjugateSteps = 250;

double inner(const Direction& a, const Direction& b, Team& team) {
  const double *x = a.cdf.data(), *y = b.cdf.data();
  return sum_of(team, a.cdf.size(), [=](std::size_t j) { return x[j] * y[j]; }) +
         dot(a.table, b.table);
}

// y += length * x
void advance(Direction& y, double length, const Direction& x, Team& team) {
  each(team, y.cdf.size(),
       [=, to = y.cdf.data(), from = x.cdf.data()](std::size_t j) { to[j] += length * from[j]; });
  for (std::size_t e = 0; e < y.table.size(); ++e) y.table[e] += length * x.table[e];
}

void clear(Direction& direction, const Likelihood& likelihood) {
  const std::size_t nodes = likelihood.problem().n_cells + 1;
  each(likelihood.team(), nodes, [x = renew(direction.cdf, nodes)](std::size_t j) { x[j] = 0; });
  direction.table.assign(likelihood.table_slopes().size(), 0.0);
}

// `residual` = the slopes of the log-likelihood in the cdf and the table.
void load_slopes(const Likelihood& likelihood, Direction& residual) {
  const double* slopes = likelihood.slopes().data();
  const std::size_t n = likelihood.slopes().size();
  double* out = renew(residual.cdf, n + 1);
  out[0] = out[n] = 0;
  each(likelihood.team(), n - 1, [=](std::size_t j) { out[j + 1] = slopes[j] - slopes[j + 1]; });
  residual.table = likelihood.table_slopes();
}

// Sets each mass to its share of moved(j). An error in the sum would shift every slope, and so the
// gap; so each is split into a multiple of 2^-40, which add up exactly, and a rest.
template <class Moved>
void set_mass(Buffer<double>& masses, Team& team, Moved moved) {
  constexpr double kSplit = 0x1p12;
  double* mass = masses.data();
  const double coarse = sum_of(
      team, masses.size(), [=](std::size_t j) { return ((mass[j] = moved(j)) + kSplit) - kSplit; });
  const double rest = sum_of(
      team, masses.size(), [=](std::size_t j) { return mass[j] - ((mass[j] + kSplit) - kSplit); });
  each(team, masses.size(), [=, scale = 1 / (coarse + rest)](std::size_t j) { mass[j] *= scale; });
}

}  // namespace

void em_step(const RecallTable& table, const Likelihood& likelihood, Estimate& point, bool bold) {
  const Problem& problem = likelihood.problem();
  const double *mass = point.mass.data(), *ratios = likelihood.ratios().data();
  if (problem.one_sided()) {
    product_limit_step(problem, likelihood.own_slopes().data(), point.mass);
    set_mass(point.mass, likelihood.team(), [=](std::size_t j) { return mass[j]; });
  } else {
    const double scale = 1 / problem.total, least = bold ? 0.25 : 1, most = bold ? 1.25 : 1;
    set_mass(point.mass, likelihood.team(), [=](std::size_t j) {
      // Rounding can push a slope that is next to nothing below zero.
      const double ratio = ratios[j] * scale, factor = ratio < 1e-12 ? 1e-12 : ratio;
      const double raised = factor < least ? least : factor;
      return mass[j] * factor * (raised > most ? most : raised);
    });
  }
  if (!table.estimated()) return;
  std::vector<double> counts = likelihood.table_slopes();
  for (std::size_t e = 0; e < counts.size(); ++e) counts[e] *= point.table[e];
  table.fit_counts(counts.data(), point.table.data());
}

void NewtonStep::begin(const Likelihood& likelihood, const Estimate& point) {
  chain_.reset(point.mass, likelihood);
  clear(step_, likelihood);
  target_ = point.table;
  load_slopes(likelihood, residual_);
}

void NewtonStep::add_bounded_step(const Likelihood& likelihood, const Estimate& point,
                                  double tolerance) {
  chain_.add_bounded_step(residual_.cdf.data(), step_.cdf.data());
  if (!table_.estimated()) return;
  table_step_.maximize(residual_.table.data(), likelihood.table_curvature().data(),
                       likelihood.problem().total, tolerance, target_.data(), likelihood.team());
  for (std::size_t e = 0; e < target_.size(); ++e) step_.table[e] = target_[e] - point.table[e];
}

// Conjugate gradients on the current face, until the preconditioned residual falls to `goal`.
// Returns false if they met a direction in which the likelihood curves upwards.
bool NewtonStep::refine(Likelihood& likelihood, double goal) {
  Team& team = likelihood.team();
  likelihood.hessian_product(step_, product_);
  load_slopes(likelihood, residual_);
  advance(residual_, -1, product_, team);
  clear(search_, likelihood);
  scaled_.resize(table_.size());
  double previous = kInf;
  for (int i = 0; i < kMaxConjugateSteps; ++i) {
    team.checkpoint();
    table_step_.step_on_face(residual_.table.data(), scaled_.data());
    const double size = chain_.precondition(residual_.cdf.data()) + dot(residual_.table, scaled_);
    if (!(size > goal)) break;
    const double keep = size / std::exchange(previous, size);
    chain_.add_preconditioned(keep, search_.cdf.data());
    for (std::size_t e = 0; e < scaled_.size(); ++e) {
      search_.table[e] = keep * search_.table[e] + scaled_[e];
    }
    likelihood.hessian_product(search_, product_);
    const double curvature = inner(search_, product_, team);
    // Where the likelihood curves upwards, go some way and let the bounds and line search decide.
    const double length = size / (curvature > 0 ? curvature : std::max(-curvature, 0.1 * size));
    advance(step_, length, search_, team);
    advance(residual_, -length, product_, team);
    if (!(curvature > 0)) return false;
  }
  return true;
}

// Brings `target_` up to the step, or as near as its bounds allow. Returns whether it got there.
bool NewtonStep::settle_table(const Estimate& point) {
  if (!table_.estimated()) return true;
  std::vector<double>& rest = scaled_;
  for (std::size_t e = 0; e < rest.size(); ++e) {
    rest[e] = step_.table[e] - (target_[e] - point.table[e]);
  }
  const bool arrived = table_.advance(target_.data(), rest.data()) == 1;
  for (std::size_t e = 0; e < rest.size(); ++e) step_.table[e] = target_[e] - point.table[e];
  return arrived;
}

double NewtonStep::first_order_gain(const Likelihood& likelihood) {
  return chain_.mass_step(step_.cdf.data(), renew(mass_step_, step_.cdf.size() - 1)) +
         table_.gain(target_.data(), likelihood.table_slopes().data(), step_.table.data());
}

// Moves `point` along the step as far as is sure to gain. Returns the length, or 0 for no move.
double NewtonStep::search(const Likelihood& likelihood, double gain, double shortest,
                          Estimate& point) {
  if (!(gain > 0)) return 0;
  const double *mass = point.mass.data(), *change = mass_step_.data();
  // While no probability falls by more than a few percent, the quadratic model is the likelihood.
  // That is not so under truncation, where the curvature is a small difference of large terms.
  bool far = !trusted_ || likelihood.problem().truncated != Problem::kNeither ||
             most_of(likelihood.team(), point.mass.size(),
                     [=](std::size_t j) { return -0.05 * mass[j] - change[j]; }) > 0;
  for (std::size_t e = 0; e < target_.size(); ++e) far |= target_[e] < 0.95 * point.table[e];
  double length = 1;
  while (far && !(likelihood.remainder(step_, change, length) > -0.99 * length * gain)) {
    length *= length == 1 ? 0.8 : 0.5;
    if (length < shortest) return 0;
  }
  set_mass(point.mass, likelihood.team(),
           [=](std::size_t j) { return mass[j] + length * change[j]; });
  for (std::size_t e = 0; e < target_.size(); ++e) {
    point.table[e] = (1 - length) * point.table[e] + length * target_[e];
  }
  return length;
}

bool NewtonStep::take(Likelihood& likelihood, double accuracy, double tolerance, Estimate& point) {
  for (;; damping_ = std::max(8 * damping_, kLeastDamping)) {
    likelihood.damp(damping_);
    begin(likelihood, point);
    add_bounded_step(likelihood, point, tolerance);
    const double easy_gain = first_order_gain(likelihood);
    trusted_ = false;
    if (damping_ > kMostDamping) {
      damping_ = 1;  // The bounded step alone always points uphill.
      return search(likelihood, easy_gain, 1e-9, point) > 0;
    }
    bool convex = true;
    for (int face = 0; face < kMaxFaces; ++face) {
      convex = refine(likelihood, accuracy * accuracy * easy_gain);
      const bool inside = settle_table(point) && chain_.feasible(step_.cdf.data());
      trusted_ = inside && convex && face == 0;
      if (inside) break;
      add_bounded_step(likelihood, point, tolerance);
      if (!convex) break;
    }
    // Pinning cells on the word of a wild step can spoil the direction; damping tames it.
    const double gain = first_order_gain(likelihood);
    const double length = gain > 0.3 * easy_gain ? search(likelihood, gain, 0.3, point) : 0;
    if (length == 1) damping_ = damping_ > 1e-12 ? damping_ / 4 : 0;
    if (length > 0) return true;
  }
}

}  // namespace recallsurv
