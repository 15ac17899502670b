// A whole parametric fit, from raw rows: starting values, rough fits, and the last one.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "parametric/newton.hpp"

namespace recallsurv {

// Keeps its memory from one fit to the next.
class ParametricSolver {
 public:
  ParametricSolver(const Rows& rows, const Model& model, std::vector<double> fixed, Isa isa)
      : rows_(rows), model_(model), fixed_(std::move(fixed)), likelihood_(rows, isa) {}

  // `start`, if not null, is tried before any starting values from the data.
  ParametricFit fit(const double* weights, const double* start, Team& team);

  // Whether a fit found the distribution of the event, whatever became of the recall model.
  bool found_distribution(const ParametricFit& fit) const;

 private:
  void maximize(const Model& model, const double* weights, std::size_t stride, bool last,
                ParametricFit& fit, Team& team);

  Rows rows_;
  const Model& model_;
  std::vector<double> fixed_;
  ParametricLikelihood likelihood_;
  Extents extents_{};
};

}  // namespace recallsurv
