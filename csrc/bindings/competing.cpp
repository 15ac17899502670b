#include "bindings/common.hpp"
#include "competing/stacked_axes.hpp"

namespace recallsurv::bindings {
namespace {

const std::int32_t* checked_causes(const HeldRows& rows, const Array<std::int32_t>& causes,
                                   std::int32_t n_causes, const RecallTable& table) {
  if (table.size() > 0 && !rows.label) throw std::invalid_argument("a recall table needs answers");
  const std::int32_t* by_row = view(causes, rows.size);
  const auto unlisted = [&](std::int32_t cause) { return cause < kNoCause || cause >= n_causes; };
  if (n_causes < 1 || std::any_of(by_row, by_row + rows.size, unlisted)) {
    throw std::invalid_argument("a cause is out of range");
  }
  return by_row;
}

py::dict fit_causes(const HeldRows& rows, const Array<std::int32_t>& causes, std::int32_t n_causes,
                    const RecallTable& table, const NpmleOptions& options,
                    const Optional<double>& weights, int workers) {
  const std::int32_t* cause = checked_causes(rows, causes, n_causes, table);
  const double* by_row = view(weights, rows.size);
  std::vector<CauseCell> cells;
  NpmleFit fit = without_gil(workers, [&](Team& team) {
    StackedAxes axes(rows, cause, static_cast<Index>(n_causes), table, team);
    NpmleFit found = NpmleSolver(axes.table(), options).fit(axes.take_layout(), by_row, team);
    cells = axes.cells(found, by_row);
    return found;
  });
  fit.table.resize(table.size());
  const auto column = [&](auto field) {
    Array<std::decay_t<decltype(cells[0].*field)>> values(static_cast<py::ssize_t>(cells.size()));
    auto* out = values.mutable_data();
    for (const CauseCell& cell : cells) *out++ = cell.*field;
    return values;
  };
  using namespace py::literals;
  return py::dict("lower"_a = column(&CauseCell::lower), "upper"_a = column(&CauseCell::upper),
                  "mass"_a = column(&CauseCell::mass), "cause"_a = column(&CauseCell::cause),
                  "table"_a = to_array(fit.table), "loglik"_a = fit.loglik, "gap"_a = fit.gap,
                  "table_gap"_a = fit.table_gap, "total"_a = fit.total,
                  "iterations"_a = fit.iterations, "converged"_a = fit.converged,
                  "impossible_rows"_a = fit.impossible_rows);
}

Array<double> refit_causes(const HeldRows& rows, const Array<std::int32_t>& causes,
                           std::int32_t n_causes, const RecallTable& table,
                           const NpmleOptions& options, const std::vector<double>& times,
                           const std::vector<double>& probabilities, double after,
                           const HeldResampler& resampler, std::size_t first, std::size_t count,
                           int workers, const py::object& progress) {
  const std::int32_t* cause = checked_causes(rows, causes, n_causes, table);
  const auto n = static_cast<Index>(n_causes);
  const std::size_t width = (n + 1) * times.size() + probabilities.size() + table.size();
  return run_refits(resampler, rows.size, first, count, width, workers, progress,
                    [&](const Refits& refits, Team& team) {
                      const StackedAxes axes(rows, cause, n, table, team);
                      refit_competing(refits, axes, options, times, probabilities, after, width,
                                      team);
                    });
}

}  // namespace

void bind_competing(py::module_& module) {
  module.def("fit_competing", &fit_causes);
  module.def("refit_competing", &refit_causes);
}

}  // namespace recallsurv::bindings
