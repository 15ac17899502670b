#include <algorithm>
#include <tuple>

#include "bindings/common.hpp"
#include "semiparametric/solver.hpp"

namespace recallsurv::bindings {
namespace {

using semiparametric::Estimate;
using FilledColumn = std::tuple<Array<double>, double, double>;  // values, center, range
// The upper end of each cell, the cumulative baseline there, the coefficients and tables, and
// the times at which a risk set dies out.
using Start = std::tuple<Array<double>, Array<double>, Array<double>, Array<double>, Array<double>>;

struct HeldRegression : semiparametric::Regression {
  py::list held;
};

HeldRegression make_regression(const HeldRows& rows, bool odds,
                               const std::vector<FilledColumn>& columns, const RecallTable& table,
                               const Optional<Index>& group, std::size_t n_groups) {
  if (table.size() > 0 && !rows.label) throw std::invalid_argument("a recall table needs answers");
  HeldRegression model;
  model.rows = rows;
  model.odds = odds;
  model.table = table;
  model.group = view(group, rows.size);
  model.n_groups = n_groups;
  const auto known = [&](Index own) { return own < n_groups; };
  if (n_groups == 0 || (group && !std::all_of(model.group, model.group + rows.size, known))) {
    throw std::invalid_argument("every row needs a group");
  }
  model.held.append(rows.held);
  if (group) model.held.append(*group);
  for (const auto& [values, center, range] : columns) {
    model.columns.push_back({view(values, rows.size), center, range});
    model.held.append(values);
  }
  return model;
}

Estimate estimate_of(const HeldRegression& model, const Start& start) {
  const auto copied = [](const Array<double>& values, std::size_t size) {
    const double* first = view(values, size);
    return std::vector<double>(first, first + size);
  };
  const auto n = static_cast<std::size_t>(std::get<0>(start).size());
  if (n == 0) throw std::invalid_argument("a start needs a cell");
  return {{},
          copied(std::get<0>(start), n),
          copied(std::get<1>(start), n),
          copied(std::get<2>(start), model.columns.size()),
          copied(std::get<3>(start), model.n_entries()),
          copied(std::get<4>(start), static_cast<std::size_t>(std::get<4>(start).size()))};
}

// `profile` is None, or says whether to take it in the trend of the effects.
py::dict fit_regression(const HeldRegression& model, const Optional<double>& weights,
                        const std::optional<Start>& start, const std::vector<std::uint8_t>& fixed,
                        std::optional<bool> profile, bool with_scores, int workers) {
  const std::size_t n = model.rows.size, p = model.columns.size();
  if (fixed.size() != p) throw std::invalid_argument("each column is fixed or not");
  const double* by_row = view(weights, n);
  Estimate found = start ? estimate_of(model, *start) : Estimate{}, again;
  Array<double> scores({with_scores ? n : 0, p});
  double* out = with_scores ? scores.mutable_data() : nullptr;
  std::vector<Index> impossible;
  semiparametric::Outcome outcome;
  semiparametric::Profile around;
  std::size_t n_cells = 0;
  without_gil(workers, [&](Team& team) {
    semiparametric::Solver solver(model);
    {
      const Layout layout = lay_out_windows(model, team);
      if (!start) found = pooled_start(model, layout, by_row, impossible, team);
      if (!impossible.empty()) return;
      solver.prepare(layout, by_row, found, team);
      solver.shrink(with_scores);
      found = {};
    }
    outcome = solver.maximize(fixed, team);
    n_cells = solver.cohort().n_cells() + solver.cohort().absorbing.size();
    around = {std::vector<double>(p, kNaN), std::vector<double>(p * p, kNaN)};
    if (out) std::fill_n(out, n * p, 0.0);
    if (profile && outcome.loglik > -kInf) around = solver.profile(*profile, out, team);
    found = solver.estimate(true);
    again = solver.estimate(false);
  });
  using namespace py::literals;
  return py::dict(
      "lower"_a = to_array(found.lower), "upper"_a = to_array(found.upper),
      "cumulative"_a = to_array(found.cumulative), "coefficients"_a = to_array(found.coefficients),
      "table"_a = to_array(found.table), "loglik"_a = outcome.loglik, "gap"_a = outcome.gap,
      "iterations"_a = outcome.iterations, "converged"_a = outcome.converged,
      "runs_off"_a = to_array(outcome.diverges), "slopes"_a = to_array(around.gradient),
      "information"_a = to_array(around.information), "scores"_a = scores,
      "start"_a = py::make_tuple(to_array(again.upper), to_array(again.cumulative),
                                 to_array(again.coefficients), to_array(again.table),
                                 to_array(again.absorbing)),
      "support_size"_a = n_cells, "impossible_rows"_a = impossible);
}

Array<double> refit_regression(const HeldRegression& model, const Start& start,
                               const std::vector<double>& person, const std::vector<double>& times,
                               const std::vector<double>& probabilities, double after,
                               const HeldResampler& resampler, std::size_t first, std::size_t count,
                               int workers, const py::object& progress) {
  if (person.size() != model.columns.size()) throw std::invalid_argument("a person is a row");
  const Estimate from = estimate_of(model, start);
  const std::size_t width = person.size() + times.size() + probabilities.size();
  return run_refits(resampler, model.rows.size, first, count, width, workers, progress,
                    [&](const Refits& refits, Team& team) {
                      semiparametric::refit(refits, model, from, person, times, probabilities,
                                            after, team);
                    });
}

}  // namespace

void bind_semiparametric(py::module_& module) {
  py::class_<HeldRegression>(module, "Semiparametric")
      .def(py::init(&make_regression))
      .def("fit", &fit_regression)
      .def("refit", &refit_regression);
}

}  // namespace recallsurv::bindings
