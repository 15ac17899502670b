#include "npmle/newton.hpp"

#include <algorithm>
#include <cmath>

#include "base/linear.hpp"
#include "npmle/truncation.hpp"

namespace recallsurv {
namespace {

constexpr int kMaxFaces = 6;
constexpr double kLeastDamping = 1e-4, kMostDamping = 50;
constexpr int kMaxConjugateSteps = 250;

double inner(const Direction& a, const Direction& b) {
  return dot(a.cdf, b.cdf) + dot(a.table, b.table);
}

// y = keep * y + add * x
void combine(Direction& y, double keep, double add, const Direction& x) {
  for (std::size_t j = 0; j < y.cdf.size(); ++j) y.cdf[j] = keep * y.cdf[j] + add * x.cdf[j];
  for (std::size_t e = 0; e < y.table.size(); ++e) {
    y.table[e] = keep * y.table[e] + add * x.table[e];
  }
}

// `residual` = the slopes of the log-likelihood in the cdf and the table.
void load_slopes(const Likelihood& likelihood, Direction& residual) {
  const Buffer<double>& slopes = likelihood.slopes();
  const std::size_t n = slopes.size();
  double* out = renew(residual.cdf, n + 1);
  out[0] = out[n] = 0;
  for (std::size_t j = 1; j < n; ++j) out[j] = slopes[j - 1] - slopes[j];
  residual.table = likelihood.table_slopes();
}

void normalize(Buffer<double>& mass) {
  // Compensated, since an error in the sum shifts every slope and so the gap.
  double sum = 0, error = 0;
  for (std::size_t first = 0; first < mass.size(); first += 64) {
    double block = error;
    for (std::size_t j = first; j < std::min(first + 64, mass.size()); ++j) block += mass[j];
    error = block - ((sum + block) - sum);
    sum += block;
  }
  for (double& value : mass) value *= 1 / sum;
}

}  // namespace

void em_step(const Problem& problem, const RecallTable& table, const Likelihood& likelihood,
             Estimate& point, bool bold) {
  const double scale = 1 / problem.total;
  if (problem.one_sided()) {
    product_limit_step(problem, likelihood.own_slopes().data(), point.mass);
  } else {
    const double* ratios = likelihood.ratios().data();
    for (std::size_t j = 0; j < problem.n_cells; ++j) {
      // Rounding can push a slope that is next to nothing below zero.
      const double factor = std::max(ratios[j] * scale, 1e-12);
      point.mass[j] *= bold ? factor * std::clamp(factor, 0.25, 1.25) : factor;
    }
  }
  normalize(point.mass);
  if (!table.estimated()) return;
  std::vector<double> counts = likelihood.table_slopes();
  for (std::size_t e = 0; e < counts.size(); ++e) counts[e] *= point.table[e];
  table.fit_counts(counts.data(), point.table.data());
}

void NewtonStep::begin(const Problem& problem, const Likelihood& likelihood,
                       const Estimate& point) {
  chain_.reset(problem, point.mass, likelihood);
  std::fill_n(renew(step_.cdf, problem.n_cells + 1), problem.n_cells + 1, 0.0);
  step_.table.assign(table_.size(), 0.0);
  target_ = point.table;
  load_slopes(likelihood, residual_);
}

void NewtonStep::add_bounded_step(const Problem& problem, const Likelihood& likelihood,
                                  const Estimate& point, double tolerance, Team& team) {
  chain_.add_bounded_step(residual_.cdf.data(), step_.cdf.data());
  if (!table_.estimated()) return;
  table_step_.maximize(residual_.table.data(), likelihood.table_curvature().data(), problem.total,
                       tolerance, target_.data(), team);
  for (std::size_t e = 0; e < target_.size(); ++e) step_.table[e] = target_[e] - point.table[e];
}

// Conjugate gradients on the current face, until the preconditioned residual falls to `goal`.
// Returns false if they met a direction in which the likelihood curves upwards.
bool NewtonStep::refine(Likelihood& likelihood, double goal, Team& team) {
  likelihood.hessian_product(step_, product_);
  load_slopes(likelihood, residual_);
  combine(residual_, 1, -1, product_);
  renew(scaled_.cdf, step_.cdf.size());
  scaled_.table.resize(table_.size());
  double previous = 0;
  for (int i = 0; i < kMaxConjugateSteps; ++i) {
    team.checkpoint();
    double size = chain_.precondition(residual_.cdf.data(), scaled_.cdf.data());
    table_step_.step_on_face(residual_.table.data(), scaled_.table.data());
    size += dot(residual_.table, scaled_.table);
    if (!(size > goal)) break;
    if (i == 0) {
      search_ = scaled_;
    } else {
      combine(search_, size / previous, 1, scaled_);
    }
    previous = size;
    likelihood.hessian_product(search_, product_);
    const double curvature = inner(search_, product_);
    // Where the likelihood curves upwards, go some way and let the bounds and line search decide.
    const double length = size / (curvature > 0 ? curvature : std::max(-curvature, 0.1 * size));
    combine(step_, 1, length, search_);
    combine(residual_, 1, -length, product_);
    if (!(curvature > 0)) return false;
  }
  return true;
}

// Brings `target_` up to the step, or as near as its bounds allow. Returns whether it got there.
bool NewtonStep::settle_table(const Estimate& point) {
  if (!table_.estimated()) return true;
  std::vector<double>& rest = scaled_.table;
  for (std::size_t e = 0; e < rest.size(); ++e) {
    rest[e] = step_.table[e] - (target_[e] - point.table[e]);
  }
  const bool arrived = table_.advance(target_.data(), rest.data()) == 1;
  for (std::size_t e = 0; e < rest.size(); ++e) step_.table[e] = target_[e] - point.table[e];
  return arrived;
}

double NewtonStep::first_order_gain(const Problem& problem, const Likelihood& likelihood) {
  chain_.mass_step(step_.cdf.data(), renew(mass_step_, problem.n_cells));
  const double* slopes = likelihood.slopes().data();
  double gain = 0;
  for (std::size_t j = 0; j < problem.n_cells; ++j) {
    gain += (slopes[j] - problem.total) * mass_step_[j];
  }
  return gain + table_.gain(target_.data(), likelihood.table_slopes().data(), step_.table.data());
}

// Moves `point` along the step as far as is sure to gain. Returns the length, or 0 for no move.
double NewtonStep::search(const Problem& problem, const Likelihood& likelihood, double gain,
                          double shortest, Estimate& point) {
  if (!(gain > 0)) return 0;
  // While no probability falls by more than a few percent, the quadratic model is the likelihood.
  // That is not so under truncation, where the curvature is a small difference of large terms.
  unsigned far = problem.truncated != Problem::kNeither;
  for (std::size_t j = 0; j < problem.n_cells; ++j) far |= mass_step_[j] < -0.05 * point.mass[j];
  for (std::size_t e = 0; e < target_.size(); ++e) far |= target_[e] < 0.95 * point.table[e];
  double length = 1;
  while ((far || !trusted_) &&
         !(likelihood.remainder(step_, mass_step_.data(), length) > -0.99 * length * gain)) {
    length *= length == 1 ? 0.8 : 0.5;
    if (length < shortest) return 0;
  }
  for (std::size_t j = 0; j < problem.n_cells; ++j) point.mass[j] += length * mass_step_[j];
  normalize(point.mass);
  for (std::size_t e = 0; e < target_.size(); ++e) {
    point.table[e] = (1 - length) * point.table[e] + length * target_[e];
  }
  return length;
}

bool NewtonStep::take(const Problem& problem, Likelihood& likelihood, double accuracy,
                      double tolerance, Estimate& point, Team& team) {
  for (;; damping_ = std::max(8 * damping_, kLeastDamping)) {
    likelihood.damp(damping_);
    begin(problem, likelihood, point);
    add_bounded_step(problem, likelihood, point, tolerance, team);
    const double easy_gain = first_order_gain(problem, likelihood);
    trusted_ = false;
    if (damping_ > kMostDamping) {
      damping_ = 1;  // The bounded step alone always points uphill.
      return search(problem, likelihood, easy_gain, 1e-9, point) > 0;
    }
    bool convex = true;
    for (int face = 0; face < kMaxFaces; ++face) {
      convex = refine(likelihood, accuracy * accuracy * easy_gain, team);
      const bool inside = settle_table(point) && chain_.feasible(step_.cdf.data());
      trusted_ = inside && convex && face == 0;
      if (inside) break;
      add_bounded_step(problem, likelihood, point, tolerance, team);
      if (!convex) break;
    }
    // Pinning cells on the word of a wild step can spoil the direction; damping tames it.
    const double gain = first_order_gain(problem, likelihood);
    const double length =
        gain > 0.3 * easy_gain ? search(problem, likelihood, gain, 0.3, point) : 0;
    if (length == 1) damping_ = damping_ > 1e-12 ? damping_ / 4 : 0;
    if (length > 0) return true;
  }
}

}  // namespace recallsurv
