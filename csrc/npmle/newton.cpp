#include "npmle/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linear.hpp"
#include "npmle/truncation.hpp"
#include "threads/passes.hpp"

namespace recallsurv {
namespace {

constexpr int kMaxFaces = 6;  // active sets tried in one step
constexpr double kMinDamping = 1e-4, kMaxDamping = 50;
constexpr int kMaxCgSteps = 250;

double inner_product(const Direction& a, const Direction& b, Team& team) {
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
  assign_zeros(likelihood.team(), direction.cdf, likelihood.problem().n_cells + 1);
  direction.table.assign(likelihood.table_gradient().size(), 0.0);
}

// Writes the gradient in the cdf and the table. Raising the cdf at a node moves mass from the cell
// after it to the cell before.
void copy_gradient(const Likelihood& likelihood, Direction& residual) {
  const double* gradient = likelihood.gradient().data();
  const std::size_t n = likelihood.gradient().size();
  double* out = renew(residual.cdf, n + 1);
  out[0] = out[n] = 0;
  each(likelihood.team(), n - 1,
       [=](std::size_t j) { out[j + 1] = gradient[j] - gradient[j + 1]; });
  residual.table = likelihood.table_gradient();
}

// Sets the masses to moved(j), normalised. An error in their sum would shift the whole gradient,
// and so the gap. So each is split into a multiple of 2^-40 and a remainder, which are summed
// separately: the multiples add exactly.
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

void em_step(const RecallTable& table, const Likelihood& likelihood, Estimate& point,
             bool overrelaxed) {
  const Problem& problem = likelihood.problem();
  const double *mass = point.mass.data(), *ratios = likelihood.ratios().data();
  if (problem.one_sided()) {
    product_limit_step(problem, likelihood.window_gradient().data(), point.mass);
    set_mass(point.mass, likelihood.team(), [=](std::size_t j) { return mass[j]; });
  } else {
    const double scale = 1 / problem.total, least = overrelaxed ? 0.25 : 1,
                 most = overrelaxed ? 1.25 : 1;
    set_mass(point.mass, likelihood.team(), [=](std::size_t j) {
      // EM multiplies a mass by its gradient over the mean. Rounding can make a tiny one negative.
      const double ratio = ratios[j] * scale, factor = ratio < 1e-12 ? 1e-12 : ratio;
      const double raised = factor < least ? least : factor;
      return mass[j] * factor * (raised > most ? most : raised);
    });
  }
  if (!table.estimated()) return;
  std::vector<double> counts = likelihood.table_gradient();
  for (std::size_t e = 0; e < counts.size(); ++e) counts[e] *= point.table[e];
  table.fit_counts(counts.data(), point.table.data());
}

void NewtonStep::begin(const Likelihood& likelihood, const Estimate& point) {
  preconditioner_.reset(point.mass, likelihood);
  clear(step_, likelihood);
  target_ = point.table;
  copy_gradient(likelihood, residual_);
}

// Adds to `step_` the ICM step and the table's constrained Newton step, for gradient `residual_`.
void NewtonStep::choose_active_set(const Likelihood& likelihood, const Estimate& point,
                                   double tolerance) {
  preconditioner_.add_icm_step(residual_.cdf.data(), step_.cdf.data());
  if (!table_.estimated()) return;
  table_step_.maximize(residual_.table.data(), likelihood.table_curvature().data(),
                       likelihood.problem().total, tolerance, target_.data(), likelihood.team());
  for (std::size_t e = 0; e < target_.size(); ++e) step_.table[e] = target_[e] - point.table[e];
}

// Continues `step_` on the current face until residual' M^-1 residual falls to `goal`, or for
// kMaxCgSteps iterations. Returns false if a direction's curvature is not positive.
bool NewtonStep::conjugate_gradients(Likelihood& likelihood, double goal) {
  Team& team = likelihood.team();
  likelihood.curvature_product(step_, product_);
  copy_gradient(likelihood, residual_);
  advance(residual_, -1, product_, team);
  clear(direction_, likelihood);
  preconditioned_table_.resize(table_.size());
  double previous = kInf;
  for (int i = 0; i < kMaxCgSteps; ++i) {
    team.checkpoint();
    table_step_.step_on_face(residual_.table.data(), preconditioned_table_.data());
    const double norm = preconditioner_.precondition(residual_.cdf.data()) +
                        dot(residual_.table, preconditioned_table_);
    if (!(norm > goal)) break;
    const double beta = norm / std::exchange(previous, norm);
    preconditioner_.add_preconditioned(beta, direction_.cdf.data());
    for (std::size_t e = 0; e < preconditioned_table_.size(); ++e) {
      direction_.table[e] = beta * direction_.table[e] + preconditioned_table_[e];
    }
    likelihood.curvature_product(direction_, product_);
    const double curvature = inner_product(direction_, product_, team);
    // Along negative curvature, take a finite step and leave the rest to the bounds and the line
    // search.
    const double length = norm / (curvature > 0 ? curvature : std::max(-curvature, 0.1 * norm));
    advance(step_, length, direction_, team);
    advance(residual_, -length, product_, team);
    if (!(curvature > 0)) return false;
  }
  return true;
}

// Moves `target_` to the end of the step or to the first bound on the way, and cuts the table's
// step to match. Returns whether it met no bound.
bool NewtonStep::advance_table(const Estimate& point) {
  if (!table_.estimated()) return true;
  std::vector<double>& rest = preconditioned_table_;
  for (std::size_t e = 0; e < rest.size(); ++e) {
    rest[e] = step_.table[e] - (target_[e] - point.table[e]);
  }
  const bool arrived = table_.advance(target_.data(), rest.data()) == 1;
  for (std::size_t e = 0; e < rest.size(); ++e) step_.table[e] = target_[e] - point.table[e];
  return arrived;
}

// gradient . step. It also fills `mass_step_`.
double NewtonStep::first_order_gain(const Likelihood& likelihood) {
  return preconditioner_.mass_step(step_.cdf.data(), renew(mass_step_, step_.cdf.size() - 1)) +
         table_.gain(target_.data(), likelihood.table_gradient().data(), step_.table.data());
}

// Moves `point` by the longest of 1, 0.8, 0.4, 0.2, ... times the step that gains at least a
// hundredth of the first-order `gain` (Armijo's rule). Returns that length, or 0 if it would be
// below `shortest` or `gain` is not positive.
double NewtonStep::line_search(const Likelihood& likelihood, double gain, double shortest,
                               Estimate& point) {
  if (!(gain > 0)) return 0;
  const double *mass = point.mass.data(), *change = mass_step_.data();
  // If the step is `unconstrained()` and no mass or entry falls by more than 5%, the quadratic
  // model is accurate and Armijo's test is skipped. That does not hold under truncation, where the
  // curvature is a small difference of large terms.
  bool check_gain = !unconstrained_ || likelihood.problem().truncated != Problem::kNeither ||
                    max_of(likelihood.team(), point.mass.size(),
                           [=](std::size_t j) { return -0.05 * mass[j] - change[j]; }) > 0;
  for (std::size_t e = 0; e < target_.size(); ++e) check_gain |= target_[e] < 0.95 * point.table[e];
  double length = 1;
  while (check_gain && !(likelihood.remainder(step_, change, length) > -0.99 * length * gain)) {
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
  for (;; damping_ = std::max(8 * damping_, kMinDamping)) {
    likelihood.damp(damping_);
    begin(likelihood, point);
    choose_active_set(likelihood, point, tolerance);
    const double icm_gain = first_order_gain(likelihood);
    unconstrained_ = false;
    if (damping_ > kMaxDamping) {
      // Damping has not helped. The ICM and table steps alone are always an ascent direction.
      damping_ = 1;
      return line_search(likelihood, icm_gain, 1e-9, point) > 0;
    }
    bool concave = true;
    for (int face = 0; face < kMaxFaces; ++face) {
      // The ICM step's gain is the scale of g' M^-1 g, against which the residual is measured.
      concave = conjugate_gradients(likelihood, accuracy * accuracy * icm_gain);
      const bool feasible = advance_table(point) && preconditioner_.feasible(step_.cdf.data());
      unconstrained_ = feasible && concave && face == 0;
      if (feasible) break;
      choose_active_set(likelihood, point, tolerance);
      if (!concave) break;
    }
    // Where the model is poor, conjugate gradients overshoot and make the wrong cells active. The
    // step then gains much less than the ICM step, or must be cut short, and is tried again with
    // more damping.
    const double gain = first_order_gain(likelihood);
    const double length = gain > 0.3 * icm_gain ? line_search(likelihood, gain, 0.3, point) : 0;
    if (length == 1) damping_ = damping_ > 1e-12 ? damping_ / 4 : 0;
    if (length > 0) return true;
  }
}

}  // namespace recallsurv
