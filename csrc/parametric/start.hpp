// What one pass over the rows tells a parametric fit: whether an estimate exists, and where to
// start.
#pragma once

#include <vector>

#include "data/rows.hpp"
#include "parametric/arrangement.hpp"
#include "parametric/model.hpp"

namespace recallsurv {

// Why no distribution of the family is the most likely.
enum class Obstacle {
  kNone,
  kNoEvents,     // no window has an end
  kNoSurvivors,  // no window has a start
  kOneTime,      // one time lies in, or at the edge of, every window: the scale tends to 0
};

Obstacle find_obstacle(const Rows& rows, const double* weights, const Model& model,
                       bool free_scale);

// Recall whose log-odds or log chance changes this much within a typical elapsed time is diverging
// to a step function.
constexpr double kSteepestLogistic = 200, kSteepestExponential = 2000;

struct Start {
  std::vector<double> parameters;
  DataScales scales;
};

// Fills the NaN among `fixed` from the moments of every `stride`-th row.
Start starting_values(const Rows& rows, const double* weights, const Model& model,
                      const std::vector<double>& fixed, std::size_t stride);

// The first prime from n on, or 1.
std::size_t prime_from(std::size_t n);

struct Subsample {
  std::vector<Index> rows;
  std::vector<double> factors;  // of their weights

  Selection selection() const { return {0, rows.size(), 1, rows.data(), kBlock, factors.data()}; }
};

// About every `stride`-th row, but more of those with a rare label, so that each label's parameters
// can be estimated. The factors make up for that.
Subsample stratified_sample(const Rows& rows, const Model& model, std::size_t stride);

}  // namespace recallsurv
