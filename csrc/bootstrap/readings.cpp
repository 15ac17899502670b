#include "bootstrap/readings.hpp"

#include <algorithm>
#include <cmath>

#include "npmle/solver.hpp"
#include "recall/grid.hpp"

namespace recallsurv {
namespace {

// A cumulative mass this near a probability has reached it. Python's `quantile` uses the same.
constexpr double kQuantileSlack = 1e-8;

// Walks along the cells, and stops at the first that ends after each time.
class Walk {
 public:
  Walk(const NpmleFit& fit, double origin) : fit_(fit), origin_(origin) {}

  void to(double time) {
    for (; !done() && upper() <= time; ++cell_) below_ += mass();
  }
  void to_probability(double probability) {
    for (; !last() && below_ + mass() < probability - kQuantileSlack; ++cell_) below_ += mass();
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
  for (Walk walk(fit, origin); !walk.done(); walk.step()) {
    double lower = walk.lower(), upper = walk.upper();
    if (walk.closed() && lower < upper) {
      lower = std::max(point_before(grid, lower), origin);
      upper = std::min(point_after(grid, upper), last);
    }
    if (!whole.mass.empty() && lower < whole.upper.back()) {
      whole.upper.back() = upper;
      whole.mass.back() += walk.mass();
      continue;
    }
    whole.lower.push_back(lower);
    whole.upper.push_back(upper);
    whole.mass.push_back(walk.mass());
  }
  return whole;
}

double* write_cdf(Walk walk, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    walk.to(time);
    *out++ = walk.below();
  }
  return out;
}

double* write_quantiles(Walk walk, const std::vector<double>& probabilities, double* out) {
  for (const double probability : probabilities) {
    walk.to_probability(probability);
    *out++ = walk.upper();
  }
  return out;
}

double* write_bounds(Walk walk, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    walk.to(time);
    const bool begun = !walk.done() && walk.lower() < time - kCutTolerance * std::abs(time);
    out[times.size()] = begun ? std::min(walk.below() + walk.mass(), 1.0) : walk.below();
    *out++ = walk.below();
  }
  return out + times.size();
}

double* write_cells(Walk walk, const std::vector<double>& probabilities, double* out) {
  const std::size_t n = probabilities.size();
  for (const double probability : probabilities) {
    walk.to_probability(probability);
    const double lower = walk.lower(), upper = walk.upper();
    const double share = std::clamp((probability - walk.below()) / walk.mass(), 0.0, 1.0);
    out[n] = lower;
    out[2 * n] = walk.closed() ? lower + share * (upper - lower) : upper;
    *out++ = upper;
  }
  return out + 2 * n;
}

double* write_interpolated(Walk walk, const std::vector<double>& times, double* out) {
  for (const double time : times) {
    walk.to(time);
    *out = walk.below();
    if (!walk.done() && walk.closed() && walk.lower() < time) {
      *out += walk.mass() * (time - walk.lower()) / (walk.upper() - walk.lower());
    }
    ++out;
  }
  return out;
}

double* write_means(Walk walk, const std::vector<double>& horizons, double* out) {
  // A cell that is open below starts at 0, if it reaches past that.
  const auto start = [&] { return walk.lower() == -kInf && walk.upper() > 0 ? 0 : walk.lower(); };
  double sum = 0;
  for (const double horizon : horizons) {
    for (; !walk.done() && walk.upper() <= horizon; walk.step()) {
      sum += walk.mass() * (start() / 2 + walk.upper() / 2);
    }
    *out = sum + (1 - walk.below()) * horizon;
    if (!walk.done() && start() < horizon) {
      const double inside = horizon - start();
      *out -= walk.mass() * inside * (inside / (walk.upper() - start())) / 2;
    }
    ++out;
  }
  return out;
}

}  // namespace

double* Readings::write(const NpmleFit& fit, double* out) const {
  const NpmleFit widened = grid.empty() ? NpmleFit() : in_whole_units(fit, grid, origin);
  const Walk walk(fit, origin), whole(grid.empty() ? fit : widened, origin);
  double* bounds = write_means(whole, horizons, out + times.size() + probabilities.size());
  double* cells = write_bounds(whole, times, bounds);
  double* end = write_interpolated(whole, marks, write_cells(whole, probabilities, cells));
  if (grid.empty()) {
    std::copy_n(cells, probabilities.size(), std::copy_n(bounds, times.size(), out));
  } else {
    write_quantiles(walk, probabilities, write_cdf(walk, times, out));
  }
  return end;
}

}  // namespace recallsurv
