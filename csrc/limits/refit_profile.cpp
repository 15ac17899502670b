// An added row of weight `pull` on one side of a rank adds pull x log(mass of that side) to the
// log-likelihood. Its maximum is therefore the best curve with the mass that it gives that side,
// and the profile's slope there is -pull / mass. The search is for the pull that meets the cut-off.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "limits/profile.hpp"

namespace recallsurv {
namespace {

constexpr int kMostRefits = 60;
// From this near the cut-off, relatively, one Newton step leaves an error of about its square.
constexpr double kNear = 0.01;
// The mass of a side is taken as settled once it is known to this.
constexpr double kSettled = 1e-9;
// No refit may fall short of its maximum by more than this, if doubles allow.
constexpr double kShortfall = 1e-3, kLeastTolerance = 1e-11;

class RefitProfile : public Profile {
 public:
  RefitProfile(const Tally& tally, const RecallTable& table, NpmleOptions options, Search& search)
      : tally_(tally), table_(table), options_(options) {
    options_.tolerance =
        std::min(options.tolerance, std::max(kShortfall / tally.total, kLeastTolerance));
    const NpmleFit fit = solve(ranked(), tally.weights, search);
    top_loglik_ = fit.loglik;
    cdf_.assign(tally.top() + 1, 0.0);
    for (std::size_t j = 0; j < fit.mass.size(); ++j) {
      cdf_[static_cast<Index>(fit.upper[j])] = fit.mass[j];
    }
    std::partial_sum(cdf_.begin(), cdf_.end(), cdf_.begin());
    const double sum = cdf_.back();
    for (double& value : cdf_) value /= sum;
  }

  double most(Index rank, Side side, Search& search, double target) const override {
    const double estimate = share(rank, side), cutoff = search.cutoff;
    if (estimate >= target || estimate > 1 - kSettled) return std::isnan(target) ? 1 : estimate;
    // The first pull is right for exact times.
    double pull = search.pull > 0
                      ? search.pull
                      : cutoff / 2 + std::sqrt(cutoff * tally_.total * estimate / (1 - estimate));
    Point inside{0, estimate, 0}, outside{kInf, 1, kInf}, last = inside;
    for (int i = 0; i < kMostRefits; ++i) {
      const Point point = pulled(rank, side, search.pull = pull, search);
      const bool accepted = point.ratio <= cutoff;
      if (accepted ? point.mass >= target : point.mass < target) return point.mass;
      if (std::abs(point.ratio - cutoff) <= kNear * cutoff) {
        const double root = std::sqrt(point.ratio);
        return std::clamp(point.mass * (1 + (std::sqrt(cutoff) - root) * root / pull), estimate,
                          1.0);
      }
      (accepted ? inside : outside) = point;
      if (outside.mass - inside.mass <= kSettled) return outside.mass;
      if (outside.pull - inside.pull <= kNear * kNear * inside.pull) break;
      pull = next_pull(point, std::exchange(last, point), cutoff);
      if (!(inside.pull < pull && pull < outside.pull) || (i % 4 == 3 && outside.pull < kInf)) {
        pull = inside.pull > 0 ? std::sqrt(inside.pull * outside.pull) : outside.pull / 4;
      }
    }
    // The mass leaps as the pull grows: the profile is straight there, or has two maxima.
    if (outside.pull == kInf) return 1;
    const double part = (cutoff - inside.ratio) / (outside.ratio - inside.ratio);
    return inside.mass + part * (outside.mass - inside.mass);
  }

 private:
  struct Point {
    double pull, mass, ratio;
  };

  // The ratio is nearly a power of the pull: its square, until two points say otherwise.
  static double next_pull(const Point& point, const Point& last, double cutoff) {
    if (!(point.ratio > 0)) return 4 * point.pull;
    double power = 2;
    if (last.ratio > 0) {
      power = std::log(point.ratio / last.ratio) / std::log(point.pull / last.pull);
      power = power > 0.5 ? std::min(power, 6.0) : 0.5;
    }
    return point.pull * std::clamp(std::pow(cutoff / point.ratio, 1 / power), 0.1, 10.0);
  }

  // With ranks for times, a fit gives its cells as ranks.
  Layout ranked() const {
    Layout layout = tally_.layout;
    std::iota(layout.times.begin(), layout.times.end(), 0.0);
    return layout;
  }

  NpmleFit solve(Layout layout, const std::vector<double>& weights, Search& search) const {
    NpmleFit fit =
        NpmleSolver(table_, options_).fit(std::move(layout), weights.data(), search.team);
    search.converged &= fit.converged;
    return fit;
  }

  Point pulled(Index rank, Side side, double pull, Search& search) const {
    const bool before = side == Side::kBefore;
    Layout layout = ranked();
    std::vector<double> weights = tally_.weights;
    layout.plain.push_back({before ? 0 : rank, before ? rank : tally_.top(),
                            static_cast<Index>(table_.size()), static_cast<Index>(weights.size())});
    weights.push_back(pull);
    const NpmleFit fit = solve(std::move(layout), weights, search);
    double mass = 0;
    for (std::size_t j = 0; j < fit.mass.size(); ++j) {
      if ((fit.upper[j] <= rank) == before) mass += fit.mass[j];
    }
    return {pull, std::min(mass, 1.0), 2 * (top_loglik_ - fit.loglik + pull * std::log(mass))};
  }

  const Tally& tally_;
  const RecallTable& table_;
  NpmleOptions options_;
  double top_loglik_ = 0;
};

}  // namespace

std::unique_ptr<Profile> refit_profile(const Tally& tally, const RecallTable& table,
                                       const NpmleOptions& options, Search& search) {
  return std::make_unique<RefitProfile>(tally, table, options, search);
}

}  // namespace recallsurv
