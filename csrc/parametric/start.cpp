#include "parametric/start.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

// A rare label is sampled more densely, by up to this factor, so as to have about so many rows.
constexpr std::size_t kMostTimes = 16, kEnough = 60;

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

// The log-odds of the proportion who have not had the event by a `late` time.
double first_never(const Rows& rows, const double* weights, std::size_t stride, double late) {
  double without_event = 0, all = 0;
  for (std::size_t i = 0; i < rows.size; i += stride) {
    const bool censored = rows.upper[i] == kInf;
    if (censored && rows.lower[i] < late) continue;
    without_event += censored ? weight_of(weights, i) : 0;
    all += weight_of(weights, i);
  }
  const double proportion = std::clamp(all > 0 ? without_event / all : 0.0, 0.02, 0.9);
  return std::log(proportion / (1 - proportion));
}

bool has_label(const Rows& rows, const double* weights, std::uint8_t label) {
  for (std::size_t i = 0; i < rows.size; ++i) {
    if (rows.label[i] == label && weight_of(weights, i) > 0) return true;
  }
  return false;
}

}  // namespace

Obstacle find_obstacle(const Rows& rows, const double* weights, const Model& model,
                       bool free_scale) {
  double last_start = -kInf, first_end = kInf;
  const double origin = model.family->positive ? 0 : -kInf;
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
  const double origin = model.family->positive ? 0 : -kInf;
  const bool recalled = model.recall != RecallKind::kNone;
  Moments started, closed, all, ages;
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
    const double position = model.family->positive ? std::log(time) : time;
    all.add(position, weight);
    if (has_start) started.add(position, weight);
    if (has_start && has_end) closed.add(position, weight);
  }
  // Those who never have the event may be decades past its age, too.
  const Moments& dated = model.never.empty() ? started : closed;
  const Moments& times = closed.weight > 0.05 * all.weight && dated.spread() > 0 ? dated : all;

  std::vector<double> values(model.size(), 0.0);
  const auto intercept_of = [](const std::vector<Column>& columns) {
    const auto ones = [](const Column& column) { return !column.values; };
    return static_cast<std::size_t>(std::find_if(columns.begin(), columns.end(), ones) -
                                    columns.begin());
  };
  const std::size_t intercept = intercept_of(model.location);
  const bool centered = intercept < model.location.size();
  const TimeSummary summary{centered ? times.mean : 0,
                            centered ? times.spread() : std::hypot(times.spread(), times.mean),
                            dated.most};
  const double predictor = model.family->start(summary, &values[model.at.shape.first]);
  if (centered) values[model.at.location[intercept]] = predictor;
  if (intercept_of(model.never) < model.never.size()) {
    values[model.at.never[intercept_of(model.never)]] =
        first_never(rows, weights, stride,
                    model.family->positive ? std::exp(times.mean + times.spread())
                                           : times.mean + times.spread());
  }

  const double event = model.family->positive ? std::exp(times.mean) : times.mean;
  double elapsed = std::max(ages.mean - event, ages.spread());
  if (!(elapsed > 0)) elapsed = ages.mean > 0 ? ages.mean : 1;
  for (double& count : answers) count += 1e-3 * ages.weight + 1e-300;
  for (std::size_t k = 1; model.recall == RecallKind::kLogistic && k < model.n_labels; ++k) {
    const double slope = fixed[model.slope_of(k)];
    values[model.odds_of(k).first] =
        std::log(answers[k] / answers[0]) - (std::isnan(slope) ? 0 : slope * elapsed);
  }
  if (model.recall == RecallKind::kExponential) {
    values[model.at.recall.first] = std::log(elapsed / std::log1p(answers[1] / answers[0]));
    // The likelihood then rises all the way to a mean of 0, where Newton's method would hold it.
    if (!has_label(rows, weights, 0))
      values[model.at.recall.first] = std::log(elapsed / kSteepestExponential) - 1;
  }
  if (model.misdated) values[model.at.misdating[1]] = 0.15;  // a noise of 0 is a stationary point
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isnan(fixed[i])) values[i] = fixed[i];
  }
  if (model.recall == RecallKind::kPiecewise) {
    std::vector<double> counts(model.table.size());
    for (std::size_t e = 0; e < counts.size(); ++e) counts[e] = answers[e / model.table.pieces()];
    model.table.fit_counts(counts.data(), &values[model.at.recall.first]);
  }
  const double span = std::max(all.most - all.least, summary.spread);
  return {values, {elapsed, span > 0 ? span : 1, times.mean}};
}

std::size_t prime_from(std::size_t n) {
  for (std::size_t divisor = 2; divisor * divisor <= n; ++divisor) {
    if (n % divisor == 0) return prime_from(n + 1);
  }
  return std::max<std::size_t>(n, 1);
}

Subsample stratified_sample(const Rows& rows, const Model& model, std::size_t stride) {
  const auto stratum = [&](std::size_t row) {
    return model.recall == RecallKind::kNone ? 0 : static_cast<std::uint8_t>(rows.label[row] + 1);
  };
  // A stratum is sampled so many times as densely, at as many offsets within each stride.
  std::size_t times[1 + kMaxLabels] = {}, most = 1;
  for (std::size_t row = 0; row < rows.size; row += stride) ++times[stratum(row)];
  for (std::size_t k = 0; k <= model.n_labels; ++k) {
    times[k] = k == 0 ? 1 : std::min({1 + kEnough / (1 + times[k]), kMostTimes, stride});
    most = std::max(most, times[k]);
  }
  Subsample sample;
  for (std::size_t first = 0; first < rows.size; first += stride) {
    for (std::size_t row = first; row < std::min(first + most, rows.size); ++row) {
      if (row - first >= times[stratum(row)]) continue;
      sample.rows.push_back(static_cast<Index>(row));
      sample.factors.push_back(1 / static_cast<double>(times[stratum(row)]));
    }
  }
  return sample;
}

}  // namespace recallsurv
