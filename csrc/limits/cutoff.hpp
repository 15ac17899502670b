// The cut-off for the likelihood ratio that suits the data.
#pragma once

#include <vector>

#include "limits/frequencies.hpp"

namespace recallsurv {

// Where the estimate pools many distinct times into each step, twice the log of the ratio has the
// law of Banerjee and Wellner (2001, Annals of Statistics). It is chi-square where the times are so
// tied that none are pooled, and where the steps are small beside the sampling error.
struct Cutoffs {
  double continuous, regular;
};

// A value between the two, for rows whose estimate at each rank is `cdf`.
double choose_cutoff(const Frequencies& data, const std::vector<double>& cdf, Cutoffs cutoffs);

}  // namespace recallsurv
