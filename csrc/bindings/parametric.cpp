#include <algorithm>
#include <memory>
#include <string>
#include <tuple>

#include "bindings/common.hpp"
#include "parametric/prepared.hpp"

namespace recallsurv::bindings {
namespace {

using namespace py::literals;
using ColumnSpec = std::tuple<Optional<double>, double, double>;  // values, center, range

// A model together with its rows, checked against each other once.
struct HeldModel : Model {
  HeldRows rows;
  std::vector<ColumnSpec> held_location, held_never, held_odds;
  Optional<Index> held_clusters;
  Clusters clusters;
  std::shared_ptr<PreparedModel> prepared;
};

std::vector<Column> columns_of(const std::vector<ColumnSpec>& specs, std::size_t n) {
  std::vector<Column> columns;
  for (const auto& [values, center, range] : specs)
    columns.push_back({view(values, n), center, range});
  return columns;
}

template <class Enum>
Enum numbered(int number, Enum last) {
  if (number < 0 || number > static_cast<int>(last)) throw std::invalid_argument("no such choice");
  return static_cast<Enum>(number);
}

HeldModel make_model(const HeldRows& rows, const std::string& family, std::vector<double> constants,
                     std::vector<ColumnSpec> location, std::vector<ColumnSpec> never, int recall,
                     std::size_t n_labels, std::vector<ColumnSpec> odds, const RecallTable& table,
                     std::vector<std::string> order, Optional<Index> cluster,
                     std::size_t n_clusters) {
  const bool misdated = std::count(order.begin(), order.end(), "misdating") > 0;
  const Model model{family_named(family, std::move(constants)),
                    columns_of(location, rows.size),
                    columns_of(never, rows.size),
                    numbered(recall, RecallKind::kPiecewise),
                    n_labels,
                    columns_of(odds, rows.size),
                    table,
                    std::move(order),
                    misdated};
  const Clusters clusters{view(cluster, rows.size), n_clusters};
  if (cluster && std::any_of(clusters.of_row, clusters.of_row + rows.size,
                             [&](Index number) { return number >= n_clusters; })) {
    throw std::invalid_argument("there are not that many clusters");
  }
  return {checked_model(model, rows),
          rows,
          std::move(location),
          std::move(never),
          std::move(odds),
          std::move(cluster),
          clusters,
          nullptr};
}

// Runs work(prepared, team) without the GIL. The prepared model is taken out meanwhile, so another
// thread makes its own, and an exception discards it.
template <class Work>
auto with_prepared(HeldModel& model, Isa isa, int workers, Work work) {
  std::shared_ptr<PreparedModel> prepared = std::move(model.prepared);
  auto result = without_gil(workers, [&](Team& team) {
    if (!prepared || prepared->isa() != isa)
      prepared = std::make_shared<PreparedModel>(model.rows, model, model.clusters, isa, team);
    return work(*prepared, team);
  });
  model.prepared = std::move(prepared);
  return result;
}

std::vector<double> parameters_of(const HeldModel& model, const Array<double>& values) {
  const double* first = view(values, model.size());
  return {first, first + model.size()};
}

Isa isa_or_chosen(const std::optional<std::string>& name) {
  return name ? isa_named(*name) : chosen_isa();
}

py::dict fit_model(HeldModel& model, const Optional<double>& weights, const Array<double>& fixed,
                   int workers, const Optional<double>& start, bool rough) {
  const std::size_t size = model.size();
  const double *by_row = view(weights, model.rows.size), *from = view(start, size);
  const std::vector<double> held = parameters_of(model, fixed);
  ParametricFit fit = with_prepared(model, chosen_isa(), workers, [&](auto& prepared, Team& team) {
    return prepared.fit(by_row, held, from, rough, team);
  });
  if (!fit.converged) {
    fit.derivatives.gradient.assign(size, kNaN);
    fit.derivatives.hessian.assign(size * size, kNaN);
  }
  return py::dict(
      "parameters"_a = to_array(fit.parameters), "covariance"_a = to_array(fit.covariance),
      "gradient"_a = to_array(fit.derivatives.gradient),
      "hessian"_a = Array<double>({size, size}, fit.derivatives.hessian.data()),
      "unidentified"_a = to_array(fit.unidentified), "loglik"_a = fit.loglik,
      "iterations"_a = fit.iterations, "converged"_a = fit.converged, "on_edge"_a = fit.on_edge,
      "visited"_a = fit.visited, "reductions"_a = fit.reductions, "passes"_a = fit.passes,
      "obstacle"_a = static_cast<int>(fit.obstacle));
}

py::tuple evaluate(HeldModel& model, const Optional<double>& weights,
                   const Array<double>& parameters, int workers,
                   const std::optional<std::string>& isa, bool reduced) {
  const double* by_row = view(weights, model.rows.size);
  const std::vector<double> point = parameters_of(model, parameters);
  const Derivatives sums = with_prepared(
      model, isa_or_chosen(isa), workers,
      [&](auto& prepared, Team& team) { return prepared.evaluate(by_row, point, reduced, team); });
  return py::make_tuple(sums.value, to_array(sums.gradient),
                        Array<double>({model.size(), model.size()}, sums.hessian.data()));
}

Array<double> cluster_scores(HeldModel& model, const Optional<double>& weights,
                             const Array<double>& parameters, int workers) {
  if (!model.clusters.of_row) throw std::invalid_argument("the model has no clusters");
  const double* by_row = view(weights, model.rows.size);
  const std::vector<double> point = parameters_of(model, parameters);
  const std::vector<double> totals = with_prepared(
      model, chosen_isa(), workers,
      [&](auto& prepared, Team& team) { return prepared.cluster_scores(by_row, point, team); });
  return Array<double>({model.clusters.count, model.size()}, totals.data());
}

Array<double> by_row(const HeldModel& model, const Array<double>& parameters, std::size_t first,
                     std::size_t last, int workers, const std::optional<std::string>& isa) {
  if (first > last || last > model.rows.size) throw std::invalid_argument("no such rows");
  const double* point = view(parameters, model.size());
  Array<double> values({last - first, 1 + model.size()});
  double* out = values.mutable_data();
  const Isa chosen = isa_or_chosen(isa);
  without_gil(workers, [&](Team& team) {
    const DistinctModel distinct(model.rows, model, first, last, team);
    ParametricLikelihood(distinct.rows(), chosen).by_row(distinct.model(), point, out, team);
    distinct.distinct().expand(1 + model.size(), out);
  });
  return values;
}

Array<double> refit_model(const HeldModel& model, const Array<double>& fixed,
                          const Optional<double>& start, const HeldResampler& resampler,
                          std::size_t first, std::size_t count, int workers,
                          const py::object& progress) {
  const std::vector<double> held = parameters_of(model, fixed);
  const double* from = view(start, model.size());
  return run_refits(resampler, model.rows.size, first, count, model.size(), workers, progress,
                    [&](const Refits& refits, Team& team) {
                      refit_parametric(refits, model.rows, model, held, from, team);
                    });
}

Array<double> vector_function(int function, const Array<double>& x, const std::string& isa) {
  Array<double> y(x.size());
  kernel_for(isa_named(isa))
      .apply(numbered(function, Function::kMillsRatio), x.data(),
             static_cast<std::size_t>(x.size()), y.mutable_data());
  return y;
}

std::vector<std::string> isa_names() {
  std::vector<std::string> names;
  for (const Isa isa : available_isas()) names.emplace_back(isa_name(isa));
  return names;
}

}  // namespace

void bind_parametric(py::module_& module) {
  export_enum<RecallKind>(module, "RecallKind",
                          {{"NONE", RecallKind::kNone},
                           {"LOGISTIC", RecallKind::kLogistic},
                           {"EXPONENTIAL", RecallKind::kExponential},
                           {"PIECEWISE", RecallKind::kPiecewise}});
  export_enum<Mark>(module, "Mark",
                    {{"NONE", kNoMark},
                     {"DIVERGES", kDiverges},
                     {"UNREACHED", kUnreached},
                     {"AT_ZERO", kAtZero}});
  export_enum<Obstacle>(module, "Obstacle",
                        {{"NONE", Obstacle::kNone},
                         {"NO_EVENTS", Obstacle::kNoEvents},
                         {"NO_SURVIVORS", Obstacle::kNoSurvivors},
                         {"ONE_TIME", Obstacle::kOneTime}});
  module.attr("ZERO_LOG_ODDS") = kZeroLogOdds;
  py::class_<HeldModel>(module, "Model")
      .def(py::init(&make_model))
      .def("fit", &fit_model, "weights"_a, "fixed"_a, "workers"_a, "start"_a = py::none(),
           "rough"_a = false)
      .def("evaluate", &evaluate, "weights"_a, "parameters"_a, "workers"_a, "isa"_a,
           "reduced"_a = false)
      .def("cluster_scores", &cluster_scores)
      .def("by_row", &by_row)
      .def("refit", &refit_model);
  module.def("vector_function", &vector_function);
  module.def("available_isas", &isa_names);
  module.def("chosen_isa", [] { return isa_name(chosen_isa()); });
}

}  // namespace recallsurv::bindings
