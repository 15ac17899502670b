#include "parametric/start.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

// A weighted mean and spread, updated one value at a time.
struct Moments {
  double weight = 0, mean = 0, squares = 0, least = kInf, most = -kInf;

  void add(double value, double by) {
    const double step = value - mean;
    mean += step * (by / (weight += by));
    squares += by * step * (value - mean);
    least = std::min(least, value);
    most = std::max(most, value);
  }
  double spread() const { return weight > 0 ? std::sqrt(squares / weight) : 0; }
};

}  // namespace

Obstacle find_obstacle(const Rows& rows, const double* weights, const Model& model,
                       bool free_scale) {
  double last_start = -kInf, first_end = kInf;
  const double origin = model.log_time ? 0 : -kInf;
  for (std::size_t i = 0; i < rows.size; ++i) {
    if (!(weight_of(weights, i) > 0)) continue;
    last_start = std::max(last_start, rows.lower[i]);
    first_end = std::min(first_end, rows.upper[i]);
    if (last_start > first_end) return Obstacle::kNone;
  }
  if (first_end == kInf) return Obstacle::kNoEvents;
  if (last_start <= origin) return Obstacle::kNoSurvivors;
  return free_scale ? Obstacle::kOneTime : Obstacle::kNone;
}

Start starting_values(const Rows& rows, const double* weights, const Model& model,
                      const std::vector<double>& fixed, std::size_t stride) {
  // A window stands for its middle, or for its one finite end. The end of a window without a start
  // may lie decades after the event, so those count only if there is little else.
  const double origin = model.log_time ? 0 : -kInf;
  const bool recalled = model.recall != RecallKind::kNone;
  Moments started, all, ages;
  double closed = 0;
  std::vector<double> answers(model.n_labels, 0.0);
  for (std::size_t i = 0; i < rows.size; i += stride) {
    const double weight = weight_of(weights, i), lower = rows.lower[i], upper = rows.upper[i];
    const bool has_start = lower > origin, has_end = upper < kInf && upper > origin;
    if (!(weight > 0)) continue;
    if (recalled && rows.label[i] != kNotYet) {
      answers[rows.label[i]] += weight;
      ages.add(rows.age[i], weight);
    }
    if (!has_start && !has_end) continue;
    const double time = has_start && has_end ? lower / 2 + upper / 2 : has_start ? lower : upper;
    const double position = model.log_time ? std::log(time) : time;
    all.add(position, weight);
    if (has_start) started.add(position, weight);
    closed += has_start && has_end ? weight : 0;
  }
  const Moments& times = closed > 0.05 * all.weight && started.spread() > 0 ? started : all;

  std::vector<double> values(model.size(), 0.0);
  const auto intercept = std::find_if(model.location.begin(), model.location.end(),
                                      [](const Column& column) { return !column.values; });
  double center = 0, scale = std::hypot(times.spread(), times.mean);
  if (intercept != model.location.end()) {
    center = values[intercept - model.location.begin()] = times.mean;
    scale = times.spread();
  }
  // The extreme-value law falls off so fast that one late time would swamp the rest.
  if (model.law == Law::kExtreme) scale = std::max(scale, (started.most - center) / 5);
  values[model.scale_at()] = scale > 0 ? std::log(scale) : 0;

  const double event = model.log_time ? std::exp(times.mean) : times.mean;
  double elapsed = std::max(ages.mean - event, ages.spread());
  if (!(elapsed > 0)) elapsed = ages.mean > 0 ? ages.mean : 1;
  for (double& count : answers) count += 1e-3 * ages.weight + 1e-300;
  for (std::size_t k = 1; model.recall == RecallKind::kLogistic && k < model.n_labels; ++k) {
    const double slope = fixed[model.slope_at(k)];
    values[model.odds_at(k)] =
        std::log(answers[k] / answers[0]) - (std::isnan(slope) ? 0 : slope * elapsed);
  }
  if (model.recall == RecallKind::kExponential) {
    values[model.recall_at()] = std::log(elapsed / std::log1p(answers[1] / answers[0]));
  }
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isnan(fixed[i])) values[i] = fixed[i];
  }
  if (model.recall == RecallKind::kPiecewise) {
    std::vector<double> counts(model.table.size());
    for (std::size_t e = 0; e < counts.size(); ++e) counts[e] = answers[e / model.table.pieces()];
    model.table.fit_counts(counts.data(), &values[model.recall_at()]);
  }
  return {values, {elapsed, std::max(all.most - all.least, std::exp(values[model.scale_at()]))}};
}

}  // namespace recallsurv
