// A model on its rows, with the work that repeated calls can share: the distinct rows, and for the
// two latest sets of weights, their sums by distinct row and the solver with its reduced rows.
#pragma once

#include <list>
#include <vector>

#include "parametric/distinct.hpp"
#include "parametric/solver.hpp"

namespace recallsurv {

// For one thread at a time. After an exception it must be discarded.
class PreparedModel {
 public:
  PreparedModel(const Rows& rows, const Model& model, Clusters clusters, Isa isa, Team& team)
      : distinct_(rows, model, team), n_rows_(rows.size), clusters_(clusters), isa_(isa) {}

  Isa isa() const { return isa_; }
  // See ParametricSolver for these.
  ParametricFit fit(const double* weights, std::vector<double> fixed, const double* start,
                    bool rough, Team& team);
  Derivatives evaluate(const double* weights, const std::vector<double>& parameters, bool reduced,
                       Team& team);
  std::vector<double> cluster_scores(const double* weights, const std::vector<double>& parameters,
                                     Team& team);

 private:
  struct Weighted {
    Buffer<double> given, sums;  // the first is a copy, and empty for weights of 1
    const double* weights;       // of the distinct rows
    ParametricSolver solver;
  };

  Weighted& under(const double* weights, Team& team);

  DistinctModel distinct_;
  std::size_t n_rows_;
  Clusters clusters_;
  Isa isa_;
  std::list<Weighted> recent_;  // the latest first
};

}  // namespace recallsurv
