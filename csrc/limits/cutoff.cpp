#include "limits/cutoff.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

// These were set by simulating the coverage.
constexpr double kStepVariance = 0.25;  // what a step adds to the variance, over its square
// With few people and large steps either law covers about 92.5%. The cut-off then rises, from
// nothing at kFewPeople to this fraction at half as many.
constexpr double kFewPeople = 200, kSmallSampleRise = 0.15;

// Of the ends on each flat part of the curve, the fraction at its commonest time: 0 without ties,
// and 1 if no times are pooled. A part counts by F (1 - F), so that the tails count little.
double tied_fraction(const Frequencies& data, const std::vector<double>& cdf) {
  double tied = 0, all = 0;
  for (Index rank = 1; rank < data.top();) {
    const double level = cdf[rank];
    double commonest = 0, sum = 0;
    for (; rank < data.top() && cdf[rank] == level; ++rank) {
      commonest = std::max(commonest, data.ends[rank]);
      sum += data.ends[rank];
    }
    tied += level * (1 - level) * std::max(commonest - 1, 0.0);
    all += level * (1 - level) * std::max(sum - 1, 0.0);
  }
  return all > 0 ? tied / all : 0;
}

// The fraction of the variance that exact times would have too, as against what the steps add.
double binomial_fraction(const Frequencies& data, const std::vector<double>& cdf) {
  double binomial = 0, steps = 0;
  for (Index rank = 2; rank < data.top(); ++rank) {
    const double mass = cdf[rank] - cdf[rank - 1], level = cdf[rank] - mass / 2;
    binomial += mass * level * (1 - level) / data.total;
    steps += mass * kStepVariance * mass * mass;
  }
  return steps > 0 ? binomial / (binomial + steps) : 1;
}

}  // namespace

double choose_cutoff(const Frequencies& data, const std::vector<double>& cdf, Cutoffs cutoffs) {
  const double stepped = data.status ? 1 : 1 - binomial_fraction(data, cdf);
  const double pooled = stepped * (1 - tied_fraction(data, cdf));
  const double few = std::clamp(kFewPeople / data.total - 1, 0.0, 1.0);
  return (cutoffs.regular + pooled * (cutoffs.continuous - cutoffs.regular)) *
         (1 + kSmallSampleRise * few * stepped);
}

}  // namespace recallsurv
