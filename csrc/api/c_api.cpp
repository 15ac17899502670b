// Callers of this interface have no Python layer in front of them, so it checks its own input, and
// turns every exception into a status.
#include "api/c_api.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>
#include <new>
#include <stdexcept>

#include "data/answers.hpp"
#include "npmle/solver.hpp"
#include "parametric/likelihood.hpp"
#include "recall/grid.hpp"

namespace recallsurv {
namespace {

enum Status { kOk, kNotConverged, kBadData, kBadArgument, kTooSmall, kNoMemory, kFailed };

constexpr std::size_t kMaxRows = 500'000'000, kMaxLabels = 32, kMaxEntries = 1024;

void require(bool holds, Status otherwise = kBadArgument) {
  if (!holds) throw otherwise;
}

template <class Work>
int guarded(int workers, Work work) noexcept {
  try {
    Team team(workers);
    return work(team);
  } catch (Status status) {
    return status;
  } catch (const std::bad_alloc&) {
    return kNoMemory;
  } catch (const std::logic_error&) {
    return kBadArgument;
  } catch (...) {
    return kFailed;
  }
}

RecallKind kind_of(const recallsurv_recall* recall) {
  if (!recall) return RecallKind::kNone;
  require(recall->kind >= 0 && recall->kind <= static_cast<int>(RecallKind::kPiecewise));
  return static_cast<RecallKind>(recall->kind);
}

Rows checked_rows(const recallsurv_data* data, const recallsurv_recall* recall) {
  require(data && data->lower && data->upper && data->n > 0 && data->n <= kMaxRows);
  const bool answers = kind_of(recall) != RecallKind::kNone;
  require(!answers || (data->age && data->label && recall->n_labels - 1 < kMaxLabels));
  require(sound_windows({data->n, data->lower, data->upper}), kBadData);
  for (std::size_t i = 0; i < data->n; ++i) {
    const double lower = data->lower[i], upper = data->upper[i];
    const double weight = weight_of(data->weights, i);
    require(weight >= 0 && weight < 1e100, kBadData);
    if (!answers) continue;
    const double age = data->age[i];
    const bool sound = data->label[i] == kNotYet
                           ? lower == age && upper == kInf
                           : data->label[i] < recall->n_labels && upper >= 0 && upper <= age;
    require(sound && age >= 0 && age < kInf, kBadData);
  }
  return {data->n, data->lower, data->upper, answers ? data->age : nullptr,
          answers ? data->label : nullptr};
}

// `values` may be null, for a table that is all to be estimated.
RecallTable checked_table(const recallsurv_recall* recall, const double* values) {
  if (kind_of(recall) == RecallKind::kNone) return {};
  const std::size_t pieces = recall->n_knots;
  require(kind_of(recall) == RecallKind::kPiecewise && recall->knots && pieces > 0 &&
          pieces <= kMaxEntries / recall->n_labels && recall->knots[0] == 0);
  std::vector<double> given(pieces * recall->n_labels, kNaN);
  if (values) given.assign(values, values + given.size());
  for (std::size_t l = 0; l < pieces; ++l) {
    require(l == 0 || (recall->knots[l] > recall->knots[l - 1] && recall->knots[l] < kInf));
    double sum = 0;
    for (std::size_t e = l; e < given.size(); e += pieces) {
      require(std::isnan(given[e - l]) ? std::isnan(given[e]) : given[e] >= 0);
      sum += std::isnan(given[e]) ? 0 : given[e];
    }
    require(sum <= 1 + 1e-6);
  }
  const int rising = recall->monotone ? static_cast<int>(recall->n_labels) - 1 : -1;
  return {{recall->knots, recall->knots + pieces}, given, rising};
}

RecallTable on_own_grid(const RecallTable& table, const Rows& rows, const double* weights,
                        Team& team) {
  return table.size() > 0 ? table.on_grid(find_grid(rows, weights, team)) : table;
}

void write_cells(const Buffer<double>& lower, const Buffer<double>& upper,
                 recallsurv_cells* cells) {
  cells->size = lower.size();
  require(cells->size <= cells->capacity, kTooSmall);
  require(cells->lower && cells->upper);
  std::copy(lower.begin(), lower.end(), cells->lower);
  std::copy(upper.begin(), upper.end(), cells->upper);
}

int innermost(const recallsurv_data* data, const recallsurv_recall* recall, int workers,
              recallsurv_cells* cells) {
  return guarded(workers, [&](Team& team) {
    require(cells);
    const Rows rows = checked_rows(data, recall);
    const RecallTable table =
        on_own_grid(checked_table(recall, nullptr), rows, data->weights, team);
    const Cells found = innermost_cells(rows, data->weights, table, team);
    write_cells(found.lower, found.upper, cells);
    return kOk;
  });
}

int npmle(const recallsurv_data* data, const recallsurv_recall* recall, double tol,
          std::size_t max_iter, int workers, double* values, recallsurv_cells* cells,
          recallsurv_report* report) {
  return guarded(workers, [&](Team& team) {
    require(cells && cells->mass && report && tol > 0 && tol < 1);
    const Rows rows = checked_rows(data, recall);
    const RecallTable table = on_own_grid(checked_table(recall, values), rows, data->weights, team);
    const NpmleFit fit = NpmleSolver(table, {tol, max_iter, false})
                             .fit(lay_out(rows, table, team), data->weights, team);
    require(fit.impossible_rows.empty(), kBadData);
    write_cells(fit.lower, fit.upper, cells);
    std::copy(fit.mass.begin(), fit.mass.end(), cells->mass);
    if (values) std::copy(fit.table.begin(), fit.table.end(), values);
    *report = {fit.loglik, fit.gap, fit.table_gap, fit.iterations};
    return fit.converged ? kOk : kNotConverged;
  });
}

// The caller's struct may be shorter or longer than ours. What it lacks is 0, and what we do not
// know must be.
recallsurv_model known_fields(const recallsurv_model* given) {
  require(given && given->size >= offsetof(recallsurv_model, n_constants));
  recallsurv_model model{};
  std::memcpy(&model, given, std::min(given->size, sizeof model));
  const auto* bytes = reinterpret_cast<const unsigned char*>(given);
  for (std::size_t i = sizeof model; i < given->size; ++i) require(bytes[i] == 0);
  require(model.family && (model.constants || model.n_constants == 0) &&
          !model.entry == !model.limit);
  return model;
}

int evaluate(const recallsurv_data* data, const recallsurv_recall* recall,
             const recallsurv_model* given, const double* parameters, std::size_t n_parameters,
             int workers, double* value, double* gradient, double* hessian) {
  return guarded(workers, [&](Team& team) {
    require(parameters && value);
    const recallsurv_model asked = known_fields(given);
    Rows rows = checked_rows(data, recall);
    rows.entry = asked.entry;
    rows.limit = asked.limit;
    Model model;
    model.family =
        family_named(asked.family, {asked.constants, asked.constants + asked.n_constants});
    model.never.resize(asked.never != 0);
    model.recall = kind_of(recall);
    if (model.recall != RecallKind::kNone) model.n_labels = recall->n_labels;
    if (model.recall == RecallKind::kPiecewise) model.table = checked_table(recall, nullptr);
    model = checked_model(model, rows);
    require(n_parameters == model.size());
    for (std::size_t i = 0; i < n_parameters; ++i) require(std::isfinite(parameters[i]));
    for (std::size_t i = 0; i < rows.size; ++i) {
      require(!model.family->positive || rows.upper[i] > 0, kBadData);
      require(!rows.entry || (rows.entry[i] <= rows.lower[i] && rows.entry[i] < rows.upper[i] &&
                              rows.upper[i] <= rows.limit[i]),
              kBadData);
    }

    const Derivatives sums =
        evaluate_once(rows, data->weights, model, parameters, chosen_isa(), team);
    *value = std::isnan(sums.value) ? -kInf : sums.value;
    if (gradient) std::copy(sums.gradient.begin(), sums.gradient.end(), gradient);
    if (hessian) std::copy(sums.hessian.begin(), sums.hessian.end(), hessian);
    return kOk;
  });
}

int log_likelihood(const recallsurv_data* data, int family, const recallsurv_recall* recall,
                   const double* parameters, std::size_t n_parameters, int workers, double* value,
                   double* gradient) {
  // By their numbers in the .pxd.
  constexpr const char* kNames[] = {"weibull", "loglogistic", "lognormal",
                                    nullptr,   "logistic",    "normal"};
  recallsurv_model model{};
  model.size = sizeof model;
  model.family = static_cast<std::size_t>(family) < std::size(kNames) ? kNames[family] : nullptr;
  return evaluate(data, recall, &model, parameters, n_parameters, workers, value, gradient,
                  nullptr);
}

}  // namespace

const recallsurv_api* c_api() {
  static const recallsurv_api table{innermost, npmle, log_likelihood, evaluate};
  return &table;
}

}  // namespace recallsurv
