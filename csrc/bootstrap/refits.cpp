#include "bootstrap/refits.hpp"

#include <algorithm>
#include <memory>

#include "lanes/solver.hpp"
#include "parametric/distinct.hpp"

namespace recallsurv {

void refit_npmle(const Refits& refits, const Rows& rows, const RecallTable& table,
                 const NpmleOptions& options, const CurveSummaries& summaries, Team& team) {
  const Layout layout = lay_out_with_limits(rows, table, team);
  const std::size_t width = summaries.size() + table.size();
  const auto write = [&](const NpmleFit& fit, double* out) {
    if (!fit.converged || fit.total == 0) return false;
    out = summaries.write(fit, out);
    if (out) std::copy(fit.table.begin(), fit.table.end(), out);
    return out != nullptr;
  };
  std::optional<SharedCells> shared;
  if (LaneSolver::available() && !options.exact_support)
    shared = find_shared_cells(layout, table, team);
  if (!shared) {
    return run_each(
        refits, width, team, [&] { return NpmleSolver(table, options); },
        [&](NpmleSolver& solver, const double* weights, Team& alone, double* out) {
          return write(solver.refit(layout, weights, alone), out);
        });
  }
  struct Worker {
    NpmleSolver solver;
    std::unique_ptr<LaneSolver> lanes;
    const LaneSolver::Starts* starts;
  };
  run_batches<LaneSolver::kLanes>(
      refits, width, team,
      [&] {
        return Worker{
            {table, options}, LaneSolver::make(*shared, table, options.tolerance), nullptr};
      },
      [](Worker& own, const LaneSolver::Weights& weights, Team& alone) {
        own.starts = &own.lanes->solve(weights, alone);
      },
      [&](Worker& own, std::size_t lane, const double* weights, Team& alone, double* out) {
        return write(own.solver.refit(layout, weights, alone, &(*own.starts)[lane]), out);
      });
}

void refit_competing(const Refits& refits, const StackedAxes& axes, const NpmleOptions& options,
                     const std::vector<double>& times, const std::vector<double>& probabilities,
                     double after, std::size_t width, Team& team) {
  const auto refit = [&](NpmleSolver& solver, const double* weights, Team& alone, double* out) {
    const NpmleFit& fit = solver.refit(axes.layout(), weights, alone);
    if (!fit.converged || fit.total == 0) return false;
    return axes.summarize(fit, weights, times, probabilities, after, out);
  };
  run_each(refits, width, team, [&] { return NpmleSolver(axes.table(), options); }, refit);
}

void refit_parametric(const Refits& refits, const Rows& rows, const Model& model,
                      const std::vector<double>& fixed, const double* start, Team& team) {
  const Isa isa = chosen_isa();
  const DistinctModel distinct(rows, model, team);
  const RefitPlan plan(distinct.rows(), distinct.model(), fixed, start, isa, team);
  struct Worker {
    ParametricSolver solver;
    Buffer<double> merged;
  };
  const auto make = [&] { return Worker{{distinct.rows(), distinct.model(), fixed, isa}, {}}; };
  const auto refit = [&](Worker& own, const double* weights, Team& alone, double* out) {
    weights = distinct.distinct().merge(weights, own.merged, alone);
    const ParametricFit fit = own.solver.refit(weights, plan, alone);
    std::copy(fit.parameters.begin(), fit.parameters.end(), out);
    return own.solver.found_distribution(fit);
  };
  run_each(refits, model.size(), team, make, refit);
}

}  // namespace recallsurv
