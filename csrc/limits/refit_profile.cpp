// The constraint on the mass m of one side of a rank is imposed by a Lagrange multiplier. A row of
// weight `multiplier` that covers that side adds multiplier x log m to the log-likelihood, so the
// ordinary solver maximises the Lagrangian. Its solution is the best curve with the m that it
// gives, and the derivative of the profile there is -multiplier / m. A safeguarded secant method on
// the log scale finds the multiplier at which the likelihood ratio meets the cut-off.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "limits/profile.hpp"

namespace recallsurv {
namespace {

constexpr int kMaxRefits = 60;
// From this near the cut-off, relatively, one Newton step leaves an error of about its square.
constexpr double kNear = 0.01;
// The search ends once the mass of a side is known to this.
constexpr double kMassTolerance = 1e-9;
// No refit may fall short of its maximum by more than this, if doubles allow.
constexpr double kShortfall = 1e-3, kLeastTolerance = 1e-11;

class RefitProfile : public Profile {
 public:
  RefitProfile(const Frequencies& data, const RecallTable& table, NpmleOptions options,
               Search& search)
      : data_(data), table_(table), options_(options) {
    options_.tolerance =
        std::min(options.tolerance, std::max(kShortfall / data.total, kLeastTolerance));
    const NpmleFit fit = solve(ranked(), data.weights, search);
    max_loglik_ = fit.loglik;
    cdf_.assign(data.top() + 1, 0.0);
    for (std::size_t j = 0; j < fit.mass.size(); ++j) {
      cdf_[static_cast<Index>(fit.upper[j])] = fit.mass[j];
    }
    std::partial_sum(cdf_.begin(), cdf_.end(), cdf_.begin());
    const double sum = cdf_.back();
    for (double& value : cdf_) value /= sum;
  }

  double upper_limit(Index rank, Side side, Search& search, double target) const override {
    const double estimate = estimate_at(rank, side), cutoff = search.cutoff;
    if (estimate >= target || estimate > 1 - kMassTolerance)
      return std::isnan(target) ? 1 : estimate;
    // The first multiplier is right for exact times.
    double multiplier =
        search.multiplier > 0
            ? search.multiplier
            : cutoff / 2 + std::sqrt(cutoff * data_.total * estimate / (1 - estimate));
    Point inside{0, estimate, 0}, outside{kInf, 1, kInf}, last = inside;
    for (int i = 0; i < kMaxRefits; ++i) {
      const Point point = penalized(rank, side, search.multiplier = multiplier, search);
      const bool accepted = point.ratio <= cutoff;
      if (accepted ? point.mass >= target : point.mass < target) return point.mass;
      if (std::abs(point.ratio - cutoff) <= kNear * cutoff) {
        const double root = std::sqrt(point.ratio);
        return std::clamp(point.mass * (1 + (std::sqrt(cutoff) - root) * root / multiplier),
                          estimate, 1.0);
      }
      (accepted ? inside : outside) = point;
      if (outside.mass - inside.mass <= kMassTolerance) return outside.mass;
      if (outside.multiplier - inside.multiplier <= kNear * kNear * inside.multiplier) break;
      multiplier = next_multiplier(point, std::exchange(last, point), cutoff);
      if (!(inside.multiplier < multiplier && multiplier < outside.multiplier) ||
          (i % 4 == 3 && outside.multiplier < kInf)) {
        multiplier = inside.multiplier > 0 ? std::sqrt(inside.multiplier * outside.multiplier)
                                           : outside.multiplier / 4;
      }
    }
    // The mass jumps as the multiplier grows: the profile is linear there, or has two maxima.
    if (outside.multiplier == kInf) return 1;
    const double part = (cutoff - inside.ratio) / (outside.ratio - inside.ratio);
    return inside.mass + part * (outside.mass - inside.mass);
  }

 private:
  struct Point {
    double multiplier, mass, ratio;
  };

  // The ratio is nearly a power of the multiplier: its square, until two points say otherwise.
  static double next_multiplier(const Point& point, const Point& last, double cutoff) {
    if (!(point.ratio > 0)) return 4 * point.multiplier;
    double power = 2;
    if (last.ratio > 0) {
      power = std::log(point.ratio / last.ratio) / std::log(point.multiplier / last.multiplier);
      power = power > 0.5 ? std::min(power, 6.0) : 0.5;
    }
    return point.multiplier * std::clamp(std::pow(cutoff / point.ratio, 1 / power), 0.1, 10.0);
  }

  // With ranks for times, a fit gives its cells as ranks.
  Layout ranked() const {
    Layout layout = data_.layout;
    std::iota(layout.times.begin(), layout.times.end(), 0.0);
    return layout;
  }

  NpmleFit solve(Layout layout, const std::vector<double>& weights, Search& search) const {
    NpmleFit fit =
        NpmleSolver(table_, options_).fit(std::move(layout), weights.data(), search.team);
    search.converged &= fit.converged;
    return fit;
  }

  Point penalized(Index rank, Side side, double multiplier, Search& search) const {
    const bool before = side == Side::kBefore;
    Layout layout = ranked();
    std::vector<double> weights = data_.weights;
    layout.plain.push_back({before ? 0 : rank, before ? rank : data_.top(),
                            static_cast<Index>(table_.size()), static_cast<Index>(weights.size())});
    weights.push_back(multiplier);
    const NpmleFit fit = solve(std::move(layout), weights, search);
    double mass = 0;
    for (std::size_t j = 0; j < fit.mass.size(); ++j) {
      if ((fit.upper[j] <= rank) == before) mass += fit.mass[j];
    }
    return {multiplier, std::min(mass, 1.0),
            2 * (max_loglik_ - fit.loglik + multiplier * std::log(mass))};
  }

  const Frequencies& data_;
  const RecallTable& table_;
  NpmleOptions options_;
  double max_loglik_ = 0;
};

}  // namespace

std::unique_ptr<Profile> refit_profile(const Frequencies& data, const RecallTable& table,
                                       const NpmleOptions& options, Search& search) {
  return std::make_unique<RefitProfile>(data, table, options, search);
}

}  // namespace recallsurv
