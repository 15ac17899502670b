// The log-likelihood of many rows, from a few hundred made-up ones.
//
// Within a subdomain, a row's term is replaced by its interpolant on a sparse grid. The sum of that
// over the rows is a weighted sum of the terms at the nodes, with weights that do not depend on the
// parameters. So the rows are read once, and Newton's method visits only the nodes and the rows
// that no subdomain holds. Some of the weights are negative.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "parametric/likelihood.hpp"
#include "parametric/reduction_plan.hpp"

namespace recallsurv {

// Keeps its memory from one use to the next.
class ReducedLikelihood : public Objective {
 public:
  explicit ReducedLikelihood(const ReductionPlan& plan);

  // Reads the rows. Evaluations are then rough, and on the coarse grids, until `refine` is called.
  void use(const double* weights, Team& team);
  void refine(const Quadrature& quadrature, Team& team);

  double total() const override { return nodes_.total() + rest_.total(); }
  double noise() const override { return nodes_.noise(); }
  void evaluate(const double* parameters, Derivatives& sums, Team& team) override;
  // Whether every grid is within the bounds at its probes.
  bool holds(const std::vector<double>& parameters, const ErrorBounds& bounds, Team& team);
  // The nodes and rows that an evaluation visits.
  std::size_t size() const {
    return plan_.nodes.size() + chunks_[0].rest.size() + (sampling_ ? sampling_->size() : 0);
  }

 private:
  // What a range of rows comes to. The first then takes in the others.
  struct Chunk {
    std::vector<double> moments;
    std::vector<Index> rest;
    double log_widths;
  };
  struct Workspace {
    std::vector<std::uint16_t> by_pattern;
    std::vector<PointBatch> batches;  // one a subdomain
    Scratch scratch;
  };

  void read(const double* weights, std::size_t first, std::size_t last, Chunk& chunk,
            Workspace& workspace, Team& team) const;

  const ReductionPlan& plan_;
  Kernel kernel_;
  ParametricLikelihood nodes_, probes_, rest_;
  std::unique_ptr<ReducedLikelihood> sampling_;
  std::vector<Chunk> chunks_;
  std::vector<Workspace> workspaces_;
  std::vector<double> weights_;  // of the nodes
  double constant_ = 0;
  Derivatives of_rest_;
  std::vector<double> latest_, at_nodes_, at_probes_;  // parameters, and the terms under them
};

}  // namespace recallsurv
