#include "bootstrap/refits.hpp"

#include <algorithm>
#include <array>
#include <memory>

#include "lanes/solver.hpp"
#include "parametric/distinct.hpp"

namespace recallsurv {
namespace {

// `make()` gives each worker its solver. It sees the weights of `kBatch` resamples in
// prepare(solver, weights, team), and then refit(solver, place in the batch, weights, team, row)
// says of each whether it succeeded. Batches start at multiples of their size and are drawn whole,
// so a resample has the same companions however the work is divided.
template <std::size_t kBatch, class Make, class Prepare, class Refit>
void run_batches(const Refits& refits, std::size_t width, Team& team, Make make, Prepare prepare,
                 Refit refit) {
  if (refits.count == 0) return;
  struct Workspace {
    decltype(make()) solver;
    std::array<Buffer<double>, kBatch> row_weights, unit_weights;
  };
  const Resampler& resampler = refits.resampler;
  const std::size_t end = refits.first + refits.count, begin = refits.first / kBatch * kBatch;
  const std::size_t last = resampler.replicates ? resampler.n_replicates - 1 : end + kBatch;
  const std::size_t n_batches = Team::count_chunks(end - begin, kBatch);
  std::vector<std::unique_ptr<Workspace>> workspaces(std::min(team.workers(), n_batches));
  team.run(n_batches, [&](std::size_t b, std::size_t worker) {
    if (!workspaces[worker]) workspaces[worker].reset(new Workspace{make(), {}, {}});
    Workspace& own = *workspaces[worker];
    Team alone(&team);
    const std::size_t first = begin + b * kBatch;
    std::array<const double*, kBatch> weights;
    for (std::size_t k = 0; k < kBatch; ++k) {
      weights[k] =
          resampler.draw(std::min(first + k, last), own.row_weights[k], own.unit_weights[k]);
    }
    prepare(own.solver, weights, alone);
    for (std::size_t i = std::max(first, refits.first); i < std::min(first + kBatch, end); ++i) {
      double* row = refits.values + (i - refits.first) * width;
      if (!refit(own.solver, i - first, weights[i - first], alone, row))
        std::fill_n(row, width, kNaN);
      ++refits.done;
    }
  });
}

// One at a time: refit(solver, weights, team, row).
template <class Make, class Refit>
void run(const Refits& refits, std::size_t width, Team& team, Make make, Refit refit) {
  run_batches<1>(
      refits, width, team, make, [](auto&&...) {},
      [&](auto& solver, std::size_t, auto&&... rest) { return refit(solver, rest...); });
}

}  // namespace

void refit_npmle(const Refits& refits, const Rows& rows, const RecallTable& table,
                 const NpmleOptions& options, const Readings& readings, Team& team) {
  const Layout layout = lay_out_with_limits(rows, table, team);
  const std::size_t width = readings.size() + table.size();
  const auto write = [&](const NpmleFit& fit, double* out) {
    if (!fit.converged || fit.total == 0) return false;
    std::copy(fit.table.begin(), fit.table.end(), readings.write(fit, out));
    return true;
  };
  std::optional<SharedCells> shared;
  if (LaneSolver::available() && !options.exact_support) shared = share_cells(layout, table, team);
  if (!shared) {
    return run(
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
  run(refits, model.size(), team, make, refit);
}

}  // namespace recallsurv
