#include "limits/cutoff.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

// These were set by simulating the coverage.
constexpr double kStepVariance = 0.25;  // what a step adds to the variance, over its square
// With few people and large steps either law covers about 92.5%. The cut-off then rises, from
// nothing at kFewPeople to this share at half as many.
constexpr double kFewPeople = 200, kSmallSampleRise = 0.15;

// Of the ends on each flat stretch of the curve, the share at its commonest time: 0 without ties,
// and 1 if no times are pooled. A stretch counts by F (1 - F), so that the tails count little.
double tied_share(const Tally& tally, const std::vector<double>& cdf) {
  double tied = 0, all = 0;
  for (Index rank = 1; rank < tally.top();) {
    const double level = cdf[rank];
    double commonest = 0, sum = 0;
    for (; rank < tally.top() && cdf[rank] == level; ++rank) {
      commonest = std::max(commonest, tally.ends[rank]);
      sum += tally.ends[rank];
    }
    tied += level * (1 - level) * std::max(commonest - 1, 0.0);
    all += level * (1 - level) * std::max(sum - 1, 0.0);
  }
  return all > 0 ? tied / all : 0;
}

// The share of the variance that exact times would have too, as against what the steps add.
double smooth_share(const Tally& tally, const std::vector<double>& cdf) {
  double binomial = 0, steps = 0;
  for (Index rank = 2; rank < tally.top(); ++rank) {
    const double mass = cdf[rank] - cdf[rank - 1], level = cdf[rank] - mass / 2;
    binomial += mass * level * (1 - level) / tally.total;
    steps += mass * kStepVariance * mass * mass;
  }
  return steps > 0 ? binomial / (binomial + steps) : 1;
}

}  // namespace

double choose_cutoff(const Tally& tally, const std::vector<double>& cdf, Cutoffs cutoffs) {
  const double stepped = tally.status ? 1 : 1 - smooth_share(tally, cdf);
  const double pooled = stepped * (1 - tied_share(tally, cdf));
  const double few = std::clamp(kFewPeople / tally.total - 1, 0.0, 1.0);
  return (cutoffs.regular + pooled * (cutoffs.continuous - cutoffs.regular)) *
         (1 + kSmallSampleRise * few * stepped);
}

}  // namespace recallsurv
