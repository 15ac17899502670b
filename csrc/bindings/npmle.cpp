#include "bindings/common.hpp"
#include "data/merged.hpp"
#include "limits/limits.hpp"
#include "npmle/solver.hpp"
#include "recall/knots.hpp"

namespace recallsurv::bindings {
namespace {

using Numbers = std::vector<double>;

void check_labels(const Rows& rows, const RecallTable& table) {
  if (table.size() > 0 && !rows.label) throw std::invalid_argument("a recall table needs answers");
}

py::dict fit(const HeldRows& rows, const Optional<double>& weights, const RecallTable& table,
             const NpmleOptions& options, int workers) {
  check_labels(rows, table);
  const double* by_row = view(weights, rows.size);
  const NpmleFit fit = without_gil(workers, [&](Team& team) {
    if (const MergedRows few{rows, by_row, table.size() > 0, team}) {
      NpmleFit found =
          NpmleSolver(table, options).fit(lay_out(few.rows(), table, team), few.weights(), team);
      if (found.impossible_rows.empty()) return found;  // or else they need their own numbers
    }
    return NpmleSolver(table, options).fit(lay_out_with_limits(rows, table, team), by_row, team);
  });
  using namespace py::literals;
  return py::dict("lower"_a = to_array(fit.lower), "upper"_a = to_array(fit.upper),
                  "mass"_a = to_array(fit.mass), "table"_a = to_array(fit.table),
                  "loglik"_a = fit.loglik, "gap"_a = fit.gap, "table_gap"_a = fit.table_gap,
                  "total"_a = fit.total, "weight_off_exact"_a = fit.weight_off_exact,
                  "support_size"_a = fit.support_size, "iterations"_a = fit.iterations,
                  "converged"_a = fit.converged, "impossible_rows"_a = fit.impossible_rows,
                  "truncation"_a = fit.truncation.as_tuple());
}

Array<double> refit(const HeldRows& rows, const RecallTable& table, const NpmleOptions& options,
                    const CurveSummaries& summaries, const HeldResampler& resampler,
                    std::size_t first, std::size_t count, int workers, const py::object& progress) {
  check_labels(rows, table);
  const std::size_t width = summaries.size() + table.size();
  return run_refits(resampler, rows.size, first, count, width, workers, progress,
                    [&](const Refits& refits, Team& team) {
                      refit_npmle(refits, rows, table, options, summaries, team);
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

py::dict limits(const HeldRows& rows, const Optional<double>& weights, const RecallTable& table,
                const NpmleOptions& options, const Numbers& times, const Numbers& probabilities,
                bool interpolate, const Numbers& points, double continuous, double regular,
                const Numbers& factors, int workers) {
  check_labels(rows, table);
  const double* by_row = view(weights, rows.size);
  const Limits found = without_gil(workers, [&](Team& team) {
    return find_limits(rows, by_row, table, options,
                       {times, probabilities, interpolate, points, {continuous, regular}, factors},
                       team);
  });
  using namespace py::literals;
  return py::dict("cdf"_a = to_array(found.cdf), "quantiles"_a = to_array(found.quantiles),
                  "cutoff"_a = found.cutoff, "converged"_a = found.converged);
}

Array<double> cuts(const RecallTable& table, const Array<double>& ages) {
  const auto n = static_cast<std::size_t>(ages.size());
  Array<double> found({table.pieces(), n});
  double* out = found.mutable_data();
  for (std::size_t l = 0; l < table.pieces(); ++l) {
    for (std::size_t i = 0; i < n; ++i) *out++ = table.cut(ages.data()[i], l);
  }
  return found;
}

Array<double> occupied(const HeldRows& rows, const Optional<double>& weights, int none,
                       std::size_t pieces, int workers) {
  if (!rows.label || pieces == 0) throw std::invalid_argument("knots need answers and a piece");
  const double* by_row = view(weights, rows.size);
  return to_array(without_gil(
      workers, [&](Team& team) { return occupied_pieces(rows, by_row, none, pieces, team); }));
}

}  // namespace

void bind_npmle(py::module_& module) {
  py::class_<NpmleOptions>(module, "NpmleOptions").def(py::init<double, std::size_t, bool>());
  py::class_<CurveSummaries>(module, "Readings")
      .def(py::init<Numbers, Numbers, Numbers, Numbers, Numbers, double, double>());
  module.def("on_grid", &RecallTable::on_grid);
  module.def("occupied_pieces", &occupied);
  module.def("recall_cuts", &cuts);
  module.def("npmle_limits", &limits);
  module.def("fit_npmle", &fit);
  module.def("refit_npmle", &refit);
  module.def("innermost_cells", &innermost);
}

}  // namespace recallsurv::bindings
