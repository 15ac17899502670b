#include "bindings/common.hpp"
#include "npmle/solver.hpp"

namespace recallsurv::bindings {
namespace {

void check_labels(const Rows& rows, const RecallTable& table) {
  if (table.size() > 0 && !rows.label) throw std::invalid_argument("a recall table needs answers");
}

py::dict fit(const HeldRows& rows, const Optional<double>& weights, const RecallTable& table,
             const NpmleOptions& options, int workers) {
  check_labels(rows, table);
  const double* by_row = view(weights, rows.size);
  const NpmleFit fit = without_gil(workers, [&](Team& team) {
    return NpmleSolver(table, options).fit(lay_out(rows, table, team), by_row, team);
  });
  using namespace py::literals;
  return py::dict("lower"_a = to_array(fit.lower), "upper"_a = to_array(fit.upper),
                  "mass"_a = to_array(fit.mass), "table"_a = to_array(fit.table),
                  "loglik"_a = fit.loglik, "gap"_a = fit.gap, "table_gap"_a = fit.table_gap,
                  "total"_a = fit.total, "weight_off_exact"_a = fit.weight_off_exact,
                  "support_size"_a = fit.support_size, "iterations"_a = fit.iterations,
                  "converged"_a = fit.converged, "impossible_rows"_a = fit.impossible_rows);
}

Array<double> refit(const HeldRows& rows, const RecallTable& table, const NpmleOptions& options,
                    const std::vector<double>& times, const std::vector<double>& probabilities,
                    const HeldResampler& resampler, std::size_t first, std::size_t count,
                    int workers, const py::object& progress) {
  check_labels(rows, table);
  const std::size_t width = times.size() + probabilities.size() + table.size();
  return run_refits(resampler, rows.size, first, count, width, workers, progress,
                    [&](const Refits& refits, Team& team) {
                      refit_npmle(refits, rows, table, options, times, probabilities, team);
                    });
}

py::tuple innermost(const HeldRows& rows, const Optional<double>& weights, const RecallTable& table,
                    int workers) {
  check_labels(rows, table);
  const double* by_row = view(weights, rows.size);
  const Cells cells =
      without_gil(workers, [&](Team& team) { return innermost_cells(rows, by_row, table, team); });
  return py::make_tuple(to_array(cells.lower), to_array(cells.upper));
}

}  // namespace

void bind_npmle(py::module_& module) {
  py::class_<NpmleOptions>(module, "NpmleOptions").def(py::init<double, std::size_t, bool>());
  module.def("fit_npmle", &fit);
  module.def("refit_npmle", &refit);
  module.def("innermost_cells", &innermost);
}

}  // namespace recallsurv::bindings
