#include "bootstrap/summaries.hpp"

#include <algorithm>
#include <cmath>

#include "bootstrap/cubic.hpp"
#include "npmle/solver.hpp"
#include "recall/grid.hpp"

namespace recallsurv {
namespace {

// A cumulative mass this near a probability has reached it. Python's `quantile` uses the same.
constexpr double kQuantileTolerance = 1e-8;

// Walks along the cells, and stops at the first that ends after each time.
class Cursor {
 public:
  Cursor(const NpmleFit& fit, double origin) : fit_(fit), origin_(origin) {}

  void to(double time) {
    for (; !done() && upper() <= time; ++cell_) below_ += mass();
  }
  void to_probability(double probability) {
    for (; !last() && below_ + mass() < probability - kQuantileTolerance; ++cell_) below_ += mass();
  }
  void step() { below_ += fit_.mass[cell_++]; }

  bool done() const { return cell_ == fit_.mass.size(); }
  bool last() const { return cell_ + 1 == fit_.mass.size(); }
  double lower() const { return std::max(fit_.lower[cell_], origin_); }
  double upper() const { return fit_.upper[cell_]; }
  double mass() const { return fit_.mass[cell_]; }
  double below() const { return done() ? 1 : std::min(below_, 1.0); }
  bool closed() const { return upper() - lower() < kInf; }

 private:
  const NpmleFit& fit_;
  double origin_, below_ = 0;
  std::size_t cell_ = 0;
};

// Closed cells grow to whole units, but not into an open one, and those that then overlap join.
NpmleFit in_whole_units(const NpmleFit& fit, const std::vector<double>& grid, double origin) {
  NpmleFit whole;
  const double last = fit.upper.back() == kInf ? fit.lower.back() : kInf;
  for (Cursor cursor(fit, origin); !cursor.done(); cursor.step()) {
    double lower = cursor.lower(), upper = cursor.upper();
    if (cursor.closed() && lower < upper) {
      lower = std::max(point_before(grid, lower), origin);
      upper = std::min(point_after(grid, upper), last);
    }
    if (!whole.mass.empty() && lower < whole.upper.back()) {
      whole.upper.back() = upper;
      whole.mass.back() += cursor.mass();
      continue;
    }
    whole.lower.push_back(lower);
    whole.upper.push_back(upper);
    whole.mass.push_back(cursor.mass());
  }
  return whole;
}

double* write_cdf(Cursor cursor, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    cursor.to(time);
    *out++ = cursor.below();
  }
  return out;
}

double* write_quantiles(Cursor cursor, const std::vector<double>& probabilities, double* out) {
  for (const double probability : probabilities) {
    cursor.to_probability(probability);
    *out++ = cursor.upper();
  }
  return out;
}

double* write_bounds(Cursor cursor, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    cursor.to(time);
    const bool begun = !cursor.done() && cursor.lower() < time - kCutTolerance * std::abs(time);
    out[times.size()] = begun ? std::min(cursor.below() + cursor.mass(), 1.0) : cursor.below();
    *out++ = cursor.below();
  }
  return out + times.size();
}

double* write_cells(Cursor whole, Cursor cursor, const std::vector<double>& probabilities,
                    double* out) {
  const std::size_t n = probabilities.size();
  for (const double probability : probabilities) {
    whole.to_probability(probability);
    cursor.to_probability(probability);
    const double lower = cursor.lower(), upper = cursor.upper();
    const double fraction = std::clamp((probability - cursor.below()) / cursor.mass(), 0.0, 1.0);
    out[n] = whole.lower();
    out[2 * n] = cursor.closed() ? lower + fraction * (upper - lower) : upper;
    *out++ = whole.upper();
  }
  return out + 2 * n;
}

double* write_interpolated(Cursor cursor, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    cursor.to(time);
    *out = cursor.below();
    if (!cursor.done() && cursor.closed() && cursor.lower() < time) {
      *out += cursor.mass() * (time - cursor.lower()) / (cursor.upper() - cursor.lower());
    }
    ++out;
  }
  return out;
}

double* write_means(Cursor cursor, const std::vector<double>& horizons, double* out) {
  // A cell that is open below starts at 0, if it reaches past that.
  const auto start = [&] {
    return cursor.lower() == -kInf && cursor.upper() > 0 ? 0 : cursor.lower();
  };
  double sum = 0;
  for (const double horizon : horizons) {
    for (; !cursor.done() && cursor.upper() <= horizon; cursor.step()) {
      sum += cursor.mass() * (start() / 2 + cursor.upper() / 2);
    }
    *out = sum + (1 - cursor.below()) * horizon;
    if (!cursor.done() && start() < horizon) {
      const double inside = horizon - start();
      *out -= cursor.mass() * inside * (inside / (cursor.upper() - start())) / 2;
    }
    ++out;
  }
  return out;
}

// The cells that end after `age`, with masses that sum to 1. With `cut`, a closed cell that holds
// `age` keeps only its part after it.
NpmleFit conditional(const NpmleFit& fit, double origin, double age, bool cut) {
  NpmleFit rest;
  double total = 0;
  Cursor cursor(fit, origin);
  for (cursor.to(age); !cursor.done(); cursor.step()) {
    const double lower = cursor.lower(), upper = cursor.upper();
    const bool holds = cut && cursor.closed() && lower < age;
    rest.lower.push_back(holds ? age : lower);
    rest.upper.push_back(upper);
    rest.mass.push_back(cursor.mass() * (holds ? (upper - age) / (upper - lower) : 1));
    total += rest.mass.back();
  }
  for (double& mass : rest.mass) mass /= total;
  return rest;
}

}  // namespace

double* CurveSummaries::write(const NpmleFit& fit, double* out) const {
  const bool everyone = after == -kInf, same = everyone && grid.empty();
  NpmleFit widened = grid.empty() ? NpmleFit() : in_whole_units(fit, grid, origin), rest;
  NpmleFit fine;
  const bool divided = subdivide(grid.empty() ? fit : widened, origin, fine);
  if (!everyone) {
    if (divided) fine = conditional(fine, origin, after, true);
    rest = conditional(fit, origin, after, false);
    if (rest.mass.empty()) return nullptr;
    widened = conditional(grid.empty() ? fit : widened, origin, after, true);
  }
  const Cursor cursor(everyone ? fit : rest, origin), whole(same ? fit : widened, origin);
  const Cursor smooth = divided ? Cursor(fine, origin) : whole;
  double* bounds = write_means(smooth, horizons, out + times.size() + probabilities.size());
  double* cells = write_bounds(whole, times, bounds);
  double* end = write_interpolated(smooth, interpolated_times,
                                   write_cells(whole, smooth, probabilities, cells));
  if (same) {
    std::copy_n(cells, probabilities.size(), std::copy_n(bounds, times.size(), out));
  } else {
    write_quantiles(cursor, probabilities, write_cdf(cursor, times, out));
  }
  return end;
}

}  // namespace recallsurv
