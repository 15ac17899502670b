#include "parametric/solver.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

// What a last Newton step may promise: for each row at the end, and in all on the way.
constexpr double kTolerance = 1e-12, kRoughTolerance = 0.3;
// A large data set is first fitted on every 13th row, and that on every 13th of those. A prime
// keeps clear of the periods that sorted files tend to have.
constexpr std::size_t kThinning = 13, kFewestRows = 1000;

// One fit of so many rows repays their reduction, if the grids stand for this share of them. It
// starts from a rough fit of about kRoughRows.
constexpr std::size_t kFewestToReduce = 5000, kRoughRows = 600;
constexpr double kLeastCoverage = 0.6;
// The most nodes for each row of a subdomain. Refits share the cost of growing a grid.
constexpr double kFitNodes = 0.3, kRefitNodes = 1;

// The errors allowed in a row's log-likelihood, and in its scores as a share of their spread. Were
// every score out by the square root of kTolerance, the top would move by what that allows. A refit
// reports no log-likelihood.
struct Errors {
  double value, score;
};
constexpr Errors kFitErrors{1e-8, 1e-7}, kRefitErrors{1e-6, 1e-6};

ErrorBounds bounds_at(const Derivatives& sums, double total, Errors errors) {
  const std::size_t size = sums.gradient.size();
  ErrorBounds bounds{errors.value};
  for (std::size_t i = 0; i < size; ++i)
    bounds.push_back(errors.score * std::sqrt(std::abs(sums.hessian[i * size + i]) / total));
  return bounds;
}

const Quadrature& quadrature_for(Goal goal, const Model& model) {
  const bool smooth =
      model.recall == RecallKind::kLogistic || model.recall == RecallKind::kExponential;
  if (!smooth || goal == Goal::kErrors) return fine_quadrature();
  return goal == Goal::kRough ? rough_quadrature() : plain_quadrature();
}

// The rough quadrature allows no less.
double rough_tolerance(double people) { return std::max(kRoughTolerance / people, 1e-7); }

// Only the rows themselves may say that there is no estimate.
bool regular(const ParametricFit& fit) {
  return fit.converged && !std::count(fit.unidentified.begin(), fit.unidentified.end(), kDiverges);
}

// The first prime from n on, or 1.
std::size_t prime_from(std::size_t n) {
  for (std::size_t divisor = 2; divisor * divisor <= n; ++divisor) {
    if (n % divisor == 0) return prime_from(n + 1);
  }
  return std::max<std::size_t>(n, 1);
}

}  // namespace

bool ParametricSolver::found_distribution(const ParametricFit& fit) const {
  for (std::size_t i = 0; i < model_.size(); ++i) {
    // A group's never share may tend to 0 or 1, and its curve is found all the same.
    const bool needed =
        model_.in_family(i) || (model_.at.never.contains(i) && !model_.never_varies());
    if (needed && fit.unidentified[i] == kDiverges) return false;
  }
  return fit.converged;
}

bool ParametricSolver::all_fixed() const {
  for (std::size_t i = 0; i < model_.size(); ++i) {
    if (model_.in_family(i) && std::isnan(fixed_[i])) return false;
  }
  return true;
}

bool ParametricSolver::obstructed(const double* weights, ParametricFit& fit) const {
  if (all_fixed()) return false;
  fit.obstacle = find_obstacle(rows_, weights, model_, std::isnan(fixed_[model_.at.shape.first]));
  if (fit.obstacle == Obstacle::kNone) return false;
  fit.parameters = fixed_;
  fit.covariance.assign(model_.size() * model_.size(), kNaN);
  fit.unidentified.assign(model_.size(), kDiverges);
  return true;
}

// Returns the derivatives at the top.
Derivatives ParametricSolver::maximize(const Model& model, const double* weights,
                                       std::size_t stride, Goal goal, ParametricFit& fit,
                                       Team& team) {
  likelihood_.use(model, weights, stride, team);
  likelihood_.integrate_by(quadrature_for(goal, model));
  std::vector<double> fixed(model.size());
  copy_blocks(model_, fixed_.data(), model, fixed.data());
  Newton newton(model, fixed, scales_, likelihood_, team);
  newton.run(goal == Goal::kRough
                 ? rough_tolerance(static_cast<double>(rows_.size) / static_cast<double>(stride))
                 : kTolerance,
             goal, fit);
  return newton.derivatives();
}

// A rough fit is kept only if it ends well; a few rows may have no estimate though all do.
std::optional<Derivatives> ParametricSolver::improve(const Model& model, const double* weights,
                                                     std::size_t stride, std::vector<double>& best,
                                                     ParametricFit& fit, Team& team) {
  fit.parameters.resize(model.size());
  copy_blocks(model_, best.data(), model, fit.parameters.data());
  const std::size_t before = fit.iterations;
  Derivatives top = maximize(model, weights, stride, Goal::kRough, fit, team);
  if (!fit.converged || fit.iterations > before + 20) return std::nullopt;
  copy_blocks(model, fit.parameters.data(), model_, best.data());
  return top;
}

std::vector<double> ParametricSolver::first_guess(const double* weights, std::size_t stride,
                                                  ParametricFit& fit, Team& team) {
  Start first = starting_values(rows_, weights, model_, fixed_, stride);
  scales_ = first.scales;
  if (all_fixed()) return first.parameters;
  const Model plain = model_.without_recall();
  // Truncation allows lesser tops, with most of the mass outside the limits. A fit that ignores it
  // lies well away from those.
  if (rows_.entry) {
    ParametricSolver whole(untruncated(rows_), model_, fixed_, isa_);
    whole.scales_ = scales_;
    whole.improve(plain, weights, stride, first.parameters, fit, team);
  }
  // Without recall the likelihood needs no quadrature, and its top is near.
  if (model_.recall != RecallKind::kNone)
    improve(plain, weights, stride, first.parameters, fit, team);
  return first.parameters;
}

void ParametricSolver::fit_rows(const double* weights, const double* start, Goal goal,
                                ParametricFit& fit, Team& team) {
  std::size_t stride = 1;
  while (rows_.size / (stride * kThinning) >= kFewestRows) stride *= kThinning;
  if (start) {
    scales_ = starting_values(rows_, weights, model_, fixed_, stride).scales;
    fit.parameters.assign(start, start + model_.size());
    maximize(model_, weights, 1, goal, fit, team);
    if (found_distribution(fit)) return;
  }
  std::vector<double> best = first_guess(weights, stride, fit, team);
  const bool thinned = stride > 1;
  // A table fitted to some of the rows could give others no chance.
  if (model_.recall == RecallKind::kPiecewise) stride = 1;
  for (; stride > 1; stride /= kThinning) improve(model_, weights, stride, best, fit, team);
  fit.parameters = best;
  maximize(model_, weights, 1, goal, fit, team);
  if (thinned && !found_distribution(fit)) {
    const Start again = starting_values(rows_, weights, model_, fixed_, 1);
    fit.parameters = again.parameters;
    scales_ = again.scales;
    maximize(model_, weights, 1, goal, fit, team);
  }
}

// Goes up on the coarse grids and then on the fine ones. Returns whether those hold at a regular
// top, for which it sets `bounds`.
bool ParametricSolver::climb(ReducedLikelihood& reduced, Goal goal, ErrorBounds& bounds,
                             ParametricFit& fit, Team& team) {
  Newton newton(model_, fixed_, scales_, reduced, team);
  newton.run(rough_tolerance(reduced.total()), Goal::kRough, fit);
  reduced.refine(quadrature_for(goal, model_), team);
  if (fit.converged) newton.run(kTolerance, goal, fit);
  if (!regular(fit)) return false;
  bounds = bounds_at(newton.derivatives(), reduced.total(),
                     goal == Goal::kErrors ? kFitErrors : kRefitErrors);
  return reduced.holds(newton.evaluated(), bounds, team);
}

// The grids are grown at a rough fit, and once more at the top if they do not hold there.
bool ParametricSolver::fit_reduced(const double* weights, ParametricFit& fit, Team& team) {
  const std::size_t stride = prime_from(rows_.size / kRoughRows);
  std::vector<double> point = first_guess(weights, stride, fit, team);
  const std::optional<Derivatives> rough = improve(model_, weights, stride, point, fit, team);
  if (!rough) return false;
  ErrorBounds bounds = bounds_at(*rough, likelihood_.total(), kFitErrors);
  for (int attempt = 0; attempt < 2; ++attempt) {
    const ReductionPlan plan(rows_, weights, model_, isa_, point.data(), bounds, kFitNodes, team);
    if (plan.coverage < kLeastCoverage) return false;
    ReducedLikelihood reduced(plan);
    reduced.use(weights, team);
    fit.parameters = point;
    if (climb(reduced, Goal::kErrors, bounds, fit, team)) {
      fit.visited = reduced.size();
      return true;
    }
    if (!regular(fit)) break;
    point = fit.parameters;
  }
  return false;
}

ParametricFit ParametricSolver::fit(const double* weights, const double* start, Team& team) {
  ParametricFit fit;
  if (obstructed(weights, fit)) return fit;
  const bool reducible = !start && rows_.size >= kFewestToReduce && RowCoordinates::suffice(model_);
  if (!reducible || !fit_reduced(weights, fit, team))
    fit_rows(weights, start, Goal::kErrors, fit, team);
  return fit;
}

RefitPlan::RefitPlan(const Rows& rows, const Model& model, const std::vector<double>& fixed,
                     const double* from, Isa isa, Team& team)
    : start(from) {
  if (!start || !RowCoordinates::suffice(model)) return;
  const std::size_t stride = prime_from(rows.size / kFewestToReduce);
  scales = starting_values(rows, nullptr, model, fixed, stride).scales;
  ParametricLikelihood likelihood(rows, isa);
  Derivatives there;
  likelihood.use(model, nullptr, stride, team);
  likelihood.evaluate(start, there, team);
  reduction.emplace(rows, nullptr, model, isa, start,
                    bounds_at(there, likelihood.total(), kRefitErrors), kRefitNodes, team);
  if (reduction->coverage < kLeastCoverage) reduction.reset();
}

ParametricFit ParametricSolver::refit(const double* weights, const RefitPlan& plan, Team& team) {
  ParametricFit fit;
  if (obstructed(weights, fit)) return fit;
  if (plan.reduction) {
    if (!reduced_) reduced_.emplace(*plan.reduction);
    reduced_->use(weights, team);
    scales_ = plan.scales;
    fit.parameters.assign(plan.start, plan.start + model_.size());
    if (ErrorBounds bounds; climb(*reduced_, Goal::kEstimate, bounds, fit, team)) return fit;
  }
  fit_rows(weights, plan.start, Goal::kEstimate, fit, team);
  return fit;
}

}  // namespace recallsurv
