#include "parametric/solver.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {

struct Accuracy {
  Goal goal;
  double tolerance;  // of the last Newton decrement, for each unit of weight
  // The errors allowed in a row's log-likelihood, and in its scores as a fraction of their spread.
  // Were every score out by the square root of `tolerance`, the maximum would move by what that
  // allows.
  double value, score;
  double margin;  // grids are refined to this fraction of them, so as to serve other parameters
  // The most nodes for each row of a subdomain, and the fewest rows that repay a reduction. Where
  // there are many fits, they share its cost.
  double nodes_per_row;
  std::size_t fewest_rows;
};

namespace {

constexpr Accuracy kFull{Goal::kErrors, 1e-12, 1e-8, 1e-7, 1, 0.3, 5000};
constexpr Accuracy kRefit{
    Goal::kEstimate, 1e-12, 1e-6, 1e-6, 1, 1, 0};  // it reports no log-likelihood
constexpr Accuracy kRough{Goal::kEstimate, 1e-8, 1e-2, 1e-1, 1e-4, 1, 1500};

// A fit that is only a start for another ends at this decrement, were each row of weight 1.
constexpr double kStartTolerance = 0.3;
constexpr double kCoarseSaving = 30;  // by which it is less on coarse grids, where steps are cheap
// A large data set is first fitted on every 13th row, and that on every 13th of those. A prime
// avoids the periods that sorted files tend to have.
constexpr std::size_t kThinning = 13, kFewestRows = 1000;

// A reduction is used if its subdomains contain this fraction of the rows. It is refined at a fit
// of about kStartRows.
constexpr double kLeastCoverage = 0.6;
constexpr std::size_t kStartRows = 600;

// A score's spread is the square root of its information for each unit of weight.
ErrorBounds bounds_at(const Derivatives& sums, double total, const Accuracy& accuracy,
                      double fraction = 1) {
  const std::size_t size = sums.gradient.size();
  ErrorBounds bounds{fraction * accuracy.value};
  for (std::size_t i = 0; i < size; ++i)
    bounds.push_back(fraction * accuracy.score *
                     std::sqrt(std::abs(sums.hessian[i * size + i]) / total));
  return bounds;
}

// With recall by age the slopes are weakly identified, and move further from where a grid is
// refined.
double margin_for(const Accuracy& accuracy, const Model& model) {
  return std::min(accuracy.margin, model.odds.size() > 1 ? 0.05 : 1);
}

bool has_integrals(const Model& model) {
  return model.misdated || model.recall == RecallKind::kLogistic ||
         model.recall == RecallKind::kExponential;
}

const Quadrature& quadrature_for(Goal goal, const Model& model) {
  if (!has_integrals(model) || goal == Goal::kErrors) return fine_quadrature();
  return goal == Goal::kStart ? rough_quadrature() : plain_quadrature();
}

// The rough quadrature allows no less.
double start_tolerance(double people) { return std::max(kStartTolerance / people, 1e-7); }

// Only the rows themselves may say that there is no estimate.
bool regular(const ParametricFit& fit) {
  return fit.converged && !std::count(fit.unidentified.begin(), fit.unidentified.end(), kDiverges);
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

// Fits `model`, which may lack some blocks, to some of the rows. The result replaces `best` only if
// it converges quickly, since a few rows may have no estimate though all do. Returns whether it
// did.
bool ParametricSolver::improve(const Model& model, const double* weights, Selection some,
                               std::vector<double>& best, ParametricFit& fit, Team& team) {
  std::vector<double> fixed(model.size());
  copy_blocks(model_, fixed_.data(), model, fixed.data());
  fit.parameters.resize(model.size());
  copy_blocks(model_, best.data(), model, fit.parameters.data());
  const std::size_t before = fit.iterations;
  likelihood_.use(model, weights, some, team);
  likelihood_.integrate_by(quadrature_for(Goal::kStart, model));
  const double people = static_cast<double>(some.last) / static_cast<double>(some.stride);
  Newton(model, fixed, scales_, likelihood_, team).run(start_tolerance(people), Goal::kStart, fit);
  if (!fit.converged || fit.iterations > before + 20) return false;
  copy_blocks(model, fit.parameters.data(), model_, best.data());
  return true;
}

std::vector<double> ParametricSolver::first_guess(const double* weights, std::size_t stride,
                                                  ParametricFit& fit, Team& team) {
  Start first = starting_values(rows_, weights, model_, fixed_, stride);
  scales_ = first.scales;
  if (all_fixed()) return first.parameters;
  const Model plain = model_.without_recall().with_true_dates();
  // Truncation allows local maxima with most of the mass outside the limits. A fit that ignores it
  // lies far from those.
  if (rows_.entry) {
    ParametricSolver whole(untruncated(rows_), model_, fixed_, isa_);
    whole.scales_ = scales_;
    whole.improve(plain, weights, every(stride), first.parameters, fit, team);
  }
  // Without recall the likelihood needs no quadrature, and its maximum is near.
  if (model_.recall != RecallKind::kNone || model_.misdated)
    improve(plain, weights, every(stride), first.parameters, fit, team);
  return first.parameters;
}

void ParametricSolver::maximize_rows(const double* weights, bool from_some, Goal goal,
                                     ParametricFit& fit, Team& team) {
  const bool with_scores = clusters_.of_row && goal == Goal::kErrors;
  scored_.clear();
  if (with_scores) scores_.emplace(clusters_, model_.size());
  likelihood_.use(model_, weights, every(1), team);
  Newton newton(model_, fixed_, scales_, likelihood_, team);
  // From a fit of some of the rows, the first steps need neither the scores nor fine quadrature.
  if (from_some && (with_scores || has_integrals(model_))) {
    likelihood_.integrate_by(quadrature_for(Goal::kStart, model_));
    newton.run(start_tolerance(likelihood_.total()), Goal::kStart, fit);
  }
  if (with_scores) likelihood_.send_to(scores_->sink(weights));
  likelihood_.integrate_by(quadrature_for(goal, model_));
  newton.run(kFull.tolerance, from_some && goal == Goal::kErrors ? Goal::kLargeSample : goal, fit);
  fit.passes += likelihood_.evaluations();
  if (with_scores && fit.converged && likelihood_.evaluated() == newton.evaluated())
    scored_ = fit.parameters;
}

void ParametricSolver::fit_rows(const double* weights, const double* start, Goal goal,
                                ParametricFit& fit, Team& team) {
  std::size_t stride = 1;
  while (rows_.size / (stride * kThinning) >= kFewestRows) stride *= kThinning;
  if (start) {
    scales_ = starting_values(rows_, weights, model_, fixed_, stride).scales;
    fit.parameters.assign(start, start + model_.size());
    maximize_rows(weights, false, goal, fit, team);
    if (found_distribution(fit)) return;
  }
  std::vector<double> best = first_guess(weights, stride, fit, team);
  const bool thinned = stride > 1;
  // A table fitted to some of the rows could give others a likelihood of 0.
  if (model_.recall == RecallKind::kPiecewise) stride = 1;
  bool improved = false;
  for (; stride > 1; stride /= kThinning)
    improved = improve(model_, weights, every(stride), best, fit, team);
  fit.parameters = best;
  maximize_rows(weights, improved, goal, fit, team);
  if (thinned && !found_distribution(fit)) {
    const Start again = starting_values(rows_, weights, model_, fixed_, 1);
    fit.parameters = again.parameters;
    scales_ = again.scales;
    maximize_rows(weights, false, goal, fit, team);
  }
}

// Iterates on the coarse grids and then on the full ones. Returns whether those are accurate where
// it ends.
bool ParametricSolver::maximize_reduced(ReducedLikelihood& reduced, const Accuracy& accuracy,
                                        ParametricFit& fit, Team& team) {
  Newton newton(model_, fixed_, scales_, reduced, team);
  reduced.choose(true, quadrature_for(Goal::kStart, model_));
  newton.run(start_tolerance(kCoarseSaving * reduced.total()), Goal::kStart, fit);
  if (!fit.converged) return false;
  reduced.choose(false, quadrature_for(accuracy.goal, model_));
  newton.run(accuracy.tolerance, accuracy.goal, fit);
  if (!fit.converged) return false;
  const ErrorBounds bounds = bounds_at(newton.derivatives(), reduced.total(), accuracy);
  return reduced.accurate(newton.evaluated(), bounds, team);
}

// Tries the reduction in hand, and then new ones, each refined where the last attempt converged. On
// failure, `start` is left at a maximum of an accurate reduction if one was found.
bool ParametricSolver::fit_reduced(const double* weights, std::vector<double>& start,
                                   const Accuracy& accuracy, ParametricFit& fit, Team& team) {
  const std::size_t stride = prime_from(rows_.size / kStartRows);
  const Subsample sample = stratified_sample(rows_, model_, stride);
  std::vector<double> point = start;
  if (point.empty()) {
    point = first_guess(weights, stride, fit, team);
    improve(model_, weights, sample.selection(), point, fit, team);
  } else {
    scales_ = starting_values(rows_, weights, model_, fixed_, stride).scales;
  }
  std::unique_ptr<Reduction>& own = &accuracy == &kRough ? rough_reduction_ : reduction_;
  Reduction* reduction = own ? own.get() : reduction_.get();
  for (int built = 0; reduction || built < 3; reduction = nullptr) {
    const bool fresh = !reduction;
    if (fresh) {
      Derivatives sums;
      likelihood_.use(model_, weights, sample.selection(), team);
      likelihood_.evaluate(point.data(), sums, team);
      if (!std::isfinite(sums.value)) return false;
      own = std::make_unique<Reduction>(
          rows_, weights, model_, isa_, point.data(),
          bounds_at(sums, likelihood_.total(), accuracy, margin_for(accuracy, model_)),
          accuracy.nodes_per_row, team);
      ++built, ++fit.reductions;
      if (own->plan.coverage < kLeastCoverage) {
        own.reset();
        return false;
      }
      (reduction = own.get())->likelihood.use(weights, team);
    }
    fit.parameters = point;
    if (maximize_reduced(reduction->likelihood, accuracy, fit, team)) {
      start = fit.parameters;
      if (!regular(fit) && &accuracy != &kRough) return false;
      fit.visited = reduction->likelihood.size();
      return true;
    }
    if (regular(fit)) {
      point = fit.parameters;
    } else if (fresh) {
      break;
    }
  }
  return false;
}

ParametricFit ParametricSolver::fit(const double* weights, const double* start, bool rough,
                                    Team& team) {
  ParametricFit fit;
  if (obstructed(weights, fit)) return fit;
  std::vector<double> point(start, start + (start ? model_.size() : 0));
  const Accuracy& accuracy = rough ? kRough : kFull;
  const bool reducible = rows_.size >= accuracy.fewest_rows && RowCoordinates::suffice(model_);
  if (!reducible || !fit_reduced(weights, point, accuracy, fit, team))
    fit_rows(weights, point.empty() ? nullptr : point.data(), Goal::kErrors, fit, team);
  return fit;
}

std::optional<Derivatives> ParametricSolver::evaluate_reduced(const std::vector<double>& parameters,
                                                              Team& team) {
  if (!reduction_) return std::nullopt;
  ReducedLikelihood& reduced = reduction_->likelihood;
  Derivatives sums;
  reduced.choose(false, fine_quadrature());
  reduced.evaluate(parameters.data(), sums, team);
  if (std::isfinite(sums.value) &&
      reduced.accurate(parameters, bounds_at(sums, reduced.total(), kFull), team))
    return sums;
  return std::nullopt;
}

std::vector<double> ParametricSolver::cluster_scores(const double* weights,
                                                     const std::vector<double>& parameters,
                                                     Team& team) {
  if (parameters == scored_) return scores_->totals();
  ClusterSums sums(clusters_, model_.size());
  if (evaluate_reduced(parameters, team)) {
    reduction_->likelihood.send_scores(parameters, sums.sink(weights), team);
  } else {
    ParametricLikelihood likelihood(rows_, isa_);
    likelihood.use(model_, weights, every(1), team);
    likelihood.send_to(sums.sink(weights));
    likelihood.write_rows(parameters.data(), {}, team);
  }
  return sums.totals();
}

RefitPlan::RefitPlan(const Rows& rows, const Model& model, const std::vector<double>& fixed,
                     const double* from, Isa isa, Team& team)
    : start(from) {
  if (!start || !RowCoordinates::suffice(model)) return;
  const std::size_t stride = prime_from(rows.size / kFull.fewest_rows);
  scales = starting_values(rows, nullptr, model, fixed, stride).scales;
  ParametricLikelihood likelihood(rows, isa);
  Derivatives sums;
  likelihood.use(model, nullptr, {0, rows.size, stride}, team);
  likelihood.evaluate(start, sums, team);
  reduction.emplace(rows, nullptr, model, isa, start,
                    bounds_at(sums, likelihood.total(), kRefit, margin_for(kRefit, model)),
                    kRefit.nodes_per_row, team);
  if (reduction->coverage < kLeastCoverage) reduction.reset();
}

ParametricFit ParametricSolver::refit(const double* weights, const RefitPlan& plan, Team& team) {
  ParametricFit fit;
  if (obstructed(weights, fit)) return fit;
  if (plan.reduction) {
    if (!resampled_) resampled_.emplace(*plan.reduction);
    resampled_->use(weights, team);
    scales_ = plan.scales;
    fit.parameters.assign(plan.start, plan.start + model_.size());
    const bool accurate = maximize_reduced(*resampled_, kRefit, fit, team);
    if (regular(fit) && accurate) return fit;
  }
  // A maximum of grids that are not accurate enough is still a good start.
  const std::vector<double> near = fit.parameters;
  fit_rows(weights, regular(fit) ? near.data() : plan.start, Goal::kEstimate, fit, team);
  return fit;
}

}  // namespace recallsurv
