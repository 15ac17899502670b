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

}  // namespace

bool ParametricSolver::found_distribution(const ParametricFit& fit) const {
  // A group's never share may run to 0 or 1, and its curve is found all the same.
  const std::size_t own = model_.never_varies() ? model_.never_at() : model_.recall_at();
  const auto last = fit.unidentified.begin() + static_cast<std::ptrdiff_t>(own);
  return fit.converged &&
         std::none_of(fit.unidentified.begin(), last, [](auto flag) { return flag == kRunsOff; });
}

void ParametricSolver::maximize(const Model& model, const double* weights, std::size_t stride,
                                bool last, ParametricFit& fit, Team& team) {
  likelihood_.use(model, weights, stride, team);
  Newton(model, fixed_, extents_, likelihood_, team)
      .run(last ? kTolerance
                : kRoughTolerance * static_cast<double>(stride) / static_cast<double>(rows_.size),
           last, fit);
}

ParametricFit ParametricSolver::fit(const double* weights, const double* start, Team& team) {
  const std::size_t size = model_.size(), shape_at = model_.shape_at();
  ParametricFit fit;
  const bool all_fixed = std::none_of(fixed_.begin(), fixed_.begin() + model_.never_at(),
                                      [](double value) { return std::isnan(value); });
  if (!all_fixed)
    fit.obstacle = find_obstacle(rows_, weights, model_, std::isnan(fixed_[shape_at]));
  if (fit.obstacle != Obstacle::kNone) {
    fit.parameters = fixed_;
    fit.covariance.assign(size * size, kNaN);
    fit.unidentified.assign(size, kRunsOff);
    return fit;
  }
  std::size_t stride = 1;
  while (rows_.size / (stride * kThinning) >= kFewestRows) stride *= kThinning;
  const Start first = starting_values(rows_, weights, model_, fixed_, stride);
  extents_ = first.extents;
  if (start) {
    fit.parameters.assign(start, start + size);
    maximize(model_, weights, 1, true, fit, team);
    if (found_distribution(fit)) return fit;
  }

  // A rough fit is kept only if it ends well; a few rows may have no estimate though all do.
  std::vector<double> best = first.parameters;
  const auto rough_fit = [&](const Model& model, std::size_t every) {
    fit.parameters.assign(best.begin(), best.begin() + static_cast<std::ptrdiff_t>(model.size()));
    const std::size_t before = fit.iterations;
    maximize(model, weights, every, false, fit, team);
    if (!fit.converged || fit.iterations > before + 20) return;
    std::copy(fit.parameters.begin(), fit.parameters.end(), best.begin());
  };
  if (model_.recall != RecallKind::kNone && !all_fixed) {
    // Without recall the likelihood needs no quadrature, and its top is near.
    Model plain;
    plain.family = model_.family;
    plain.never = model_.never;
    plain.location = model_.location;
    rough_fit(plain, stride);
  }
  const bool thinned = stride > 1;
  // A table fitted to some of the rows could give others no chance.
  if (model_.recall == RecallKind::kPiecewise) stride = 1;
  for (; stride > 1; stride /= kThinning) rough_fit(model_, stride);
  fit.parameters = best;
  maximize(model_, weights, 1, true, fit, team);
  if (thinned && !found_distribution(fit)) {
    const Start again = starting_values(rows_, weights, model_, fixed_, 1);
    fit.parameters = again.parameters;
    extents_ = again.extents;
    maximize(model_, weights, 1, true, fit, team);
  }
  return fit;
}

}  // namespace recallsurv
