#include "parametric/patches.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace recallsurv {
namespace {

// Widths that differ by rounding alone.
bool same_width(double a, double b) { return std::abs(a - b) <= 1e-11 * b; }

// 0, and those that make up a good share of a sample.
std::vector<double> common_widths(const std::vector<Coordinates>& sample) {
  constexpr std::size_t kSeen = 256, kRarest = 10;
  std::vector<double> widths, common{0.0};
  for (std::size_t i = 0; i < sample.size(); i += 1 + sample.size() / kSeen)
    widths.push_back(sample[i][kWidthAxis]);
  std::sort(widths.begin(), widths.end());
  for (std::size_t first = 0, last = 1; first < widths.size(); first = last++) {
    while (last < widths.size() && same_width(widths[last], widths[first])) ++last;
    if (widths[first] > 0 && (last - first) * kRarest > widths.size())
      common.push_back(widths[(first + last) / 2]);
  }
  return common;
}

}  // namespace

Coordinates Chart::to_cube(Coordinates place) const {
  if (log_time) place[kTimeAxis] = std::log(place[kTimeAxis]);
  for (std::size_t axis = 0; axis < kAxes; ++axis)
    place[axis] = (place[axis] - center[axis]) * scale[axis];
  return place;
}

Coordinates Chart::from_cube(Coordinates point) const {
  for (std::size_t axis = 0; axis < kAxes; ++axis)
    point[axis] = center[axis] + (varies(axis) ? point[axis] / scale[axis] : 0);
  if (log_time) point[kTimeAxis] = std::exp(point[kTimeAxis]);
  return point;
}

Patch Patch::around(std::size_t kind, std::vector<Coordinates> sample, bool log_time) {
  Patch patch{{}, kind, std::move(sample)};
  for (const Coordinates& place : patch.sample) {
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      patch.least[axis] = std::min(patch.least[axis], place[axis]);
      patch.most[axis] = std::max(patch.most[axis], place[axis]);
    }
  }
  Chart& chart = patch.chart = {log_time, {0, 0, 0}, {1, 1, 1}};
  const Coordinates from = chart.to_cube(patch.least), to = chart.to_cube(patch.most);
  for (std::size_t axis = 0; axis < kAxes; ++axis) {
    const double range = to[axis] - from[axis];
    const bool level = axis == kWidthAxis ? same_width(from[axis], to[axis]) : range == 0;
    chart.center[axis] = from[axis] + range / 2;
    chart.scale[axis] = level ? 0 : 4 / range;
  }
  return patch;
}

Patch Patch::half(std::size_t axis, bool upper) const {
  const double middle = chart.from_cube({})[axis];
  std::vector<Coordinates> own;
  for (const Coordinates& place : sample) {
    if ((place[axis] > middle) == upper) own.push_back(place);
  }
  return around(kind, std::move(own), chart.log_time);
}

Rows MadeRows::view() const {
  Rows rows{size(), lower.data(), upper.data(), age.data(), label.data()};
  rows.age_width = age_width.empty() ? nullptr : age_width.data();
  return rows;
}

bool Atlas::possible(const Model& model) {
  return !model.has_covariates() && model.recall != RecallKind::kPiecewise;
}

Atlas::Atlas(const Rows& rows, const Model& model)
    : rows_(rows),
      model_(model),
      origin_(model.family->positive ? 0 : -kInf),
      recalled_(model.recall != RecallKind::kNone && rows.label) {}

void Atlas::make_row(std::size_t kind, const Coordinates& place, MadeRows& rows) const {
  const double last = place[kTimeAxis] + place[kWidthAxis];
  rows.lower.push_back(kind & kStart ? place[kTimeAxis] : -kInf);
  rows.upper.push_back(kind & kEnd ? last : kInf);
  rows.age.push_back(last + place[kElapsedAxis]);
  rows.label.push_back(static_cast<std::uint8_t>(kind / kEnds - 1));
  if (rows_.age_width) rows.age_width.push_back(rows_.age_width[0]);
}

// Points are kept apart from windows, those of each common width (such as a month) from the others,
// and those that end at the interview from the rest. All are split where an end passes a kink.
std::vector<Patch> Atlas::patches(const double* weights, std::size_t stride) const {
  std::vector<std::vector<Coordinates>> samples(kinds());
  for (std::size_t row = 0; row < rows_.size; row += stride) {
    const std::size_t kind = kind_of(row);
    if (kind % kEnds == 0 || !(weight_of(weights, row) > 0)) continue;
    const Coordinates place = place_of(row, kind);
    // The mean over a year of age has a kink where that year meets the window.
    const bool meets = rows_.age_width && kind & kEnd && place[kElapsedAxis] != 0 &&
                       place[kElapsedAxis] < 0.5 * rows_.age_width[0];
    if (place[kTimeAxis] > origin_ && !meets) samples[kind].push_back(place);
  }
  const std::vector<double> kinks = model_.family->kinks();
  const std::size_t stretches = 1 + 2 * kinks.size();
  std::vector<Patch> patches;
  for (std::size_t kind = 0; kind < samples.size(); ++kind) {
    const std::vector<double> widths = common_widths(samples[kind]);
    std::vector<std::vector<Coordinates>> parts(2 * (widths.size() + 1) * stretches);
    for (const Coordinates& place : samples[kind]) {
      const auto same = [&](double width) { return same_width(place[kWidthAxis], width); };
      std::size_t part = static_cast<std::size_t>(std::find_if(widths.begin(), widths.end(), same) -
                                                  widths.begin());
      part = (2 * part + (place[kElapsedAxis] == 0)) * stretches;
      for (const double kink : kinks)
        part += (place[kTimeAxis] > kink) + (place[kTimeAxis] + place[kWidthAxis] > kink);
      parts[part].push_back(place);
    }
    for (std::vector<Coordinates>& part : parts) {
      if (!part.empty())
        patches.push_back(Patch::around(kind, std::move(part), model_.family->positive));
    }
  }
  return patches;
}

}  // namespace recallsurv
