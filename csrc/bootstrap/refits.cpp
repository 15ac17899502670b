#include "bootstrap/refits.hpp"

#include <algorithm>
#include <memory>

#include "parametric/distinct.hpp"

namespace recallsurv {
namespace {

// `make()` gives each worker its solver; refit(solver, weights, team, row) says if it succeeded.
template <class Make, class Refit>
void run(const Refits& refits, std::size_t width, Team& team, Make make, Refit refit) {
  struct Workspace {
    decltype(make()) solver;
    Buffer<double> row_weights, unit_weights;
  };
  std::vector<std::unique_ptr<Workspace>> workspaces(std::min(team.workers(), refits.count));
  team.run(refits.count, [&](std::size_t i, std::size_t worker) {
    if (!workspaces[worker]) workspaces[worker].reset(new Workspace{make(), {}, {}});
    Workspace& workspace = *workspaces[worker];
    Team alone(&team);
    const double* weights =
        refits.resampler.draw(refits.first + i, workspace.row_weights, workspace.unit_weights);
    double* row = refits.values + i * width;
    if (!refit(workspace.solver, weights, alone, row)) std::fill_n(row, width, kNaN);
    ++refits.done;
  });
}

}  // namespace

void refit_npmle(const Refits& refits, const Rows& rows, const RecallTable& table,
                 const NpmleOptions& options, const Readings& readings, Team& team) {
  const Layout layout = lay_out_with_limits(rows, table, team);
  const auto refit = [&](NpmleSolver& solver, const double* weights, Team& alone, double* out) {
    const NpmleFit& fit = solver.refit(layout, weights, alone);
    if (!fit.converged || fit.total == 0) return false;
    out = readings.write(fit, out);
    std::copy(fit.table.begin(), fit.table.end(), out);
    return true;
  };
  run(
      refits, readings.size() + table.size(), team, [&] { return NpmleSolver(table, options); },
      refit);
}

void refit_competing(const Refits& refits, const CauseLine& line, const NpmleOptions& options,
                     const std::vector<double>& times, const std::vector<double>& probabilities,
                     std::size_t width, Team& team) {
  const auto refit = [&](NpmleSolver& solver, const double* weights, Team& alone, double* out) {
    const NpmleFit& fit = solver.refit(line.layout(), weights, alone);
    if (!fit.converged || fit.total == 0) return false;
    line.describe(fit, weights, times, probabilities, out);
    return true;
  };
  run(refits, width, team, [&] { return NpmleSolver(line.table(), options); }, refit);
}

void refit_parametric(const Refits& refits, const Rows& rows, const Model& model,
                      const std::vector<double>& fixed, const double* start, Team& team) {
  const Isa isa = chosen_isa();
  const DistinctRows distinct(rows, model, team);
  const RefitPlan plan(distinct.rows(), distinct.model(), fixed, start, isa, team);
  struct Worker {
    ParametricSolver solver;
    Buffer<double> merged;
  };
  const auto make = [&] { return Worker{{distinct.rows(), distinct.model(), fixed, isa}, {}}; };
  const auto refit = [&](Worker& own, const double* weights, Team& alone, double* out) {
    const ParametricFit fit = own.solver.refit(distinct.merge(weights, own.merged), plan, alone);
    std::copy(fit.parameters.begin(), fit.parameters.end(), out);
    return own.solver.found_distribution(fit);
  };
  run(refits, model.size(), team, make, refit);
}

}  // namespace recallsurv
