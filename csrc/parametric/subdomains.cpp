// Divides the rows among boxes, so that a polynomial can interpolate their log-likelihood in each.
//
// At given parameters, a row's log-likelihood depends on its pattern (its label, and which ends of
// its window are finite) and on three coordinates:
//   time      the window's first finite end;
//   width     from there to its last finite end, so 0 if exact, left- or right-censored;
//   elapsed   from that end to the interview.
// For example, "in the year from 17 to 18", said at 30, is at time 17, width 1 and elapsed 12.
//
// Polynomial interpolation converges quickly only where the function is analytic, and needs fewer
// nodes in fewer dimensions. So a sample of each pattern's rows is split
//   1. where an end of the window passes a kink of the density, such as a spline's knot;
//   2. by width, if many rows have the same one (exact times, months), which removes that axis;
//   3. by whether elapsed is 0 (a window cut off by the interview), which removes that axis.
// A subdomain is the bounding box of one part. The boxes need not cover every row, and may overlap:
// reduction_plan.cpp gives a row to the first that contains it, and the rest stay rows.
#include "parametric/subdomains.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace recallsurv {
namespace {

// Whether two widths differ by rounding alone.
bool same_width(double a, double b) { return std::abs(a - b) <= 1e-11 * b; }

// 0, and each width that more than a tenth of the sample has, judged from up to 256 of its points.
std::vector<double> common_widths(const std::vector<Coordinates>& sample) {
  std::vector<double> widths, common{0.0};
  for (std::size_t i = 0; i < sample.size(); i += 1 + sample.size() / 256)
    widths.push_back(sample[i][kWidthAxis]);
  std::sort(widths.begin(), widths.end());
  for (std::size_t first = 0, last = 1; first < widths.size(); first = last++) {
    while (last < widths.size() && same_width(widths[last], widths[first])) ++last;
    if (widths[first] > 0 && 10 * (last - first) > widths.size())
      common.push_back(widths[(first + last) / 2]);
  }
  return common;
}

// Splits the sample of one pattern by the three rules above. Some parts may be empty.
std::vector<std::vector<Coordinates>> split(const std::vector<Coordinates>& sample,
                                            const std::vector<double>& kinks) {
  const std::vector<double> widths = common_widths(sample);
  const std::size_t n_positions = 1 + 2 * kinks.size(), n_widths = widths.size() + 1;
  std::vector<std::vector<Coordinates>> parts(n_widths * 2 * n_positions);
  for (const Coordinates& point : sample) {
    // The kinks before the window's start, plus those before its end.
    std::size_t position = 0;
    for (const double kink : kinks)
      position += (point[kTimeAxis] > kink) + (point[kTimeAxis] + point[kWidthAxis] > kink);
    std::size_t width = 0;  // which of the common ones; past the last for any other
    while (width < widths.size() && !same_width(point[kWidthAxis], widths[width])) ++width;
    const bool ends_at_interview = point[kElapsedAxis] == 0;
    parts[(2 * width + ends_at_interview) * n_positions + position].push_back(point);
  }
  return parts;
}

}  // namespace

Coordinates CubeMap::to_cube(Coordinates point) const {
  if (log_time) point[kTimeAxis] = std::log(point[kTimeAxis]);
  for (std::size_t axis = 0; axis < kAxes; ++axis)
    point[axis] = (point[axis] - center[axis]) * scale[axis];
  return point;
}

Coordinates CubeMap::from_cube(Coordinates point) const {
  for (std::size_t axis = 0; axis < kAxes; ++axis)
    point[axis] = center[axis] + (varies(axis) ? point[axis] / scale[axis] : 0);
  if (log_time) point[kTimeAxis] = std::exp(point[kTimeAxis]);
  return point;
}

Subdomain Subdomain::bounding(std::size_t pattern, std::vector<Coordinates> sample, bool log_time) {
  Subdomain box{{}, pattern, std::move(sample)};
  for (const Coordinates& point : box.sample) {
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      box.least[axis] = std::min(box.least[axis], point[axis]);
      box.most[axis] = std::max(box.most[axis], point[axis]);
    }
  }
  // Until it is centred and scaled, the map only takes the log of time.
  CubeMap& map = box.map = {log_time, {0, 0, 0}, {1, 1, 1}};
  const Coordinates from = map.to_cube(box.least), to = map.to_cube(box.most);
  for (std::size_t axis = 0; axis < kAxes; ++axis) {
    const double range = to[axis] - from[axis];
    const bool constant = axis == kWidthAxis ? same_width(from[axis], to[axis]) : range == 0;
    map.center[axis] = from[axis] + range / 2;
    map.scale[axis] = constant ? 0 : 4 / range;
  }
  return box;
}

Subdomain Subdomain::half(std::size_t axis, bool upper) const {
  const double middle = map.from_cube({0, 0, 0})[axis];
  std::vector<Coordinates> points;
  for (const Coordinates& point : sample) {
    if ((point[axis] > middle) == upper) points.push_back(point);
  }
  return bounding(pattern, std::move(points), map.log_time);
}

Rows PseudoRows::view() const {
  Rows rows{size(), lower.data(), upper.data(), age.data(), label.data()};
  rows.age_width = age_width.empty() ? nullptr : age_width.data();
  return rows;
}

// The age at interview is the sum of the three coordinates, but any covariate would be a fourth.
// Piecewise recall has a kink at every knot. Limits of truncation that bound a remembered date
// would be two more coordinates.
bool RowCoordinates::suffice(const Model& model) {
  return !model.has_covariates() && model.recall != RecallKind::kPiecewise && !model.bounded_dates;
}

RowCoordinates::RowCoordinates(const Rows& rows, const Model& model)
    : rows_(rows),
      model_(model),
      origin_(model.family->positive ? 0 : -kInf),
      recalled_(model.recall != RecallKind::kNone && rows.label) {}

void RowCoordinates::append_row(std::size_t pattern, const Coordinates& point,
                                PseudoRows& rows) const {
  const double last = point[kTimeAxis] + point[kWidthAxis];
  rows.lower.push_back(pattern & kStart ? point[kTimeAxis] : -kInf);
  rows.upper.push_back(pattern & kEnd ? last : kInf);
  rows.age.push_back(last + point[kElapsedAxis]);
  rows.label.push_back(static_cast<std::uint8_t>(pattern / kEnds - 1));  // 0 wraps to kNotYet
  if (rows_.age_width) rows.age_width.push_back(rows_.age_width[0]);
}

std::vector<std::vector<Coordinates>> RowCoordinates::sample_by_pattern(const double* weights,
                                                                        std::size_t stride) const {
  std::vector<std::vector<Coordinates>> samples(n_patterns());
  for (std::size_t row = 0; row < rows_.size; row += stride) {
    const std::size_t pattern = pattern_of(row);
    const bool has_finite_end = pattern % kEnds != 0;
    if (!has_finite_end || !(weight_of(weights, row) > 0)) continue;
    const Coordinates point = reader(pattern)(row);
    // With an age known only to the year, the likelihood is a mean over that year. It has a kink
    // where the year begins to overlap the window, so overlapping rows are not sampled, unless
    // their elapsed time is 0.
    const bool overlaps = rows_.age_width && pattern & kEnd && point[kElapsedAxis] != 0 &&
                          point[kElapsedAxis] < 0.5 * rows_.age_width[0];
    if (point[kTimeAxis] > origin_ && !overlaps) samples[pattern].push_back(point);
  }
  return samples;
}

std::vector<Subdomain> RowCoordinates::subdomains(const double* weights, std::size_t stride) const {
  const std::vector<std::vector<Coordinates>> samples = sample_by_pattern(weights, stride);
  const std::vector<double> kinks = model_.family->kinks();
  std::vector<Subdomain> boxes;
  for (std::size_t pattern = 0; pattern < samples.size(); ++pattern) {
    for (std::vector<Coordinates>& part : split(samples[pattern], kinks)) {
      if (!part.empty())
        boxes.push_back(Subdomain::bounding(pattern, std::move(part), model_.family->positive));
    }
  }
  return boxes;
}

}  // namespace recallsurv
