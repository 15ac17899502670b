// Confidence limits for the NPMLE's cdf and quantiles, by inverting the likelihood ratio.
//
// The profile log-likelihood p(v) is the maximum over curves with F(t) = v. The limits for F(t) are
// the ends of the set where 2 (max p - p(v)) is at most a cut-off (cutoff.hpp). Each is the largest
// mass that one side of t can have (profile.hpp). The limits for a quantile are the first and last
// times whose limits for F hold its probability, found by bisection over the ranks.
#pragma once

#include <vector>

#include "limits/cutoff.hpp"
#include "npmle/solver.hpp"

namespace recallsurv {

struct LimitsRequest {
  std::vector<double> times, probabilities;  // in any order; none is NaN
  // Quantiles take the limits of the cdf as straight between neighbouring ends, or between
  // the points of `grid` around them.
  bool interpolate;
  std::vector<double> grid;
  Cutoffs cutoffs;
  std::vector<double> factors;  // of the cut-off, for each time and then each probability
};

struct Limits {
  std::vector<double> cdf, quantiles;  // a low and a high limit for each time or probability
  double cutoff = 0;
  bool converged = true;  // whether every refit did
};

// The limits hold wherever between two neighbouring ends the mass lies. The rows must have a fit.
Limits find_limits(const Rows& rows, const double* weights, const RecallTable& table,
                   const NpmleOptions& options, const LimitsRequest& request, Team& team);

}  // namespace recallsurv
