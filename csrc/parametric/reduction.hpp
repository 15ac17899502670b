// The log-likelihood of many rows, from a few hundred nodes.
//
// Let l(p; x) be the log-likelihood of a row with the coordinates x (subdomains.hpp) at the
// parameters p. Within a subdomain it is replaced by its polynomial interpolant at the nodes x[k]
// of a sparse grid, with the Lagrange polynomials L[k]. Then for rows i of weight w[i],
//   sum_i w[i] l(p; x[i]) ~ sum_k W[k] l(p; x[k]),   where W[k] = sum_i w[i] L[k](x[i]).
// The W[k], of which some are negative, do not depend on p, so the same holds for the gradient and
// the Hessian. They are a linear transform of the rows' moments in the grid's Newton basis.
//
// So the rows are read once, and Newton's method visits only the nodes and the "remaining" rows,
// which lie in no subdomain. The error depends on p, and `accurate` checks it.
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

  // Reads the rows. The weights must outlive the calls that follow.
  void use(const double* weights, Team& team);
  // Chooses the coarse grids or the full ones, and the quadrature.
  void choose(bool coarse, const Quadrature& quadrature);

  double total() const override { return nodes_.total() + remaining_.total(); }
  double noise() const override { return remaining_.noise(); }
  void evaluate(const double* parameters, Derivatives& sums, Team& team) override;
  // The nodes and rows that an evaluation on the full grids visits.
  std::size_t size() const {
    return plan_.nodes.size() + remaining_.size() + (sampling_ ? sampling_->size() : 0);
  }

  // The next two are for the full grids.
  // Whether every interpolant is within the bounds at its check points.
  bool accurate(const std::vector<double>& parameters, const ErrorBounds& bounds, Team& team);
  // Gives `sink` the scores of the rows with weight, from the interpolants.
  void send_scores(const std::vector<double>& parameters, const RowSink& sink, Team& team);

 private:
  // The sums over a chunk of the rows.
  struct Sums {
    std::vector<double> moments;
    double log_widths;
  };
  struct Workspace {
    PointBatch batch;
    Scratch scratch;
    Buffer<double> table, of_sampling, values;
  };

  template <class Work>
  void for_each_batch(std::size_t chunk, Workspace& workspace, Work work) const;
  void evaluate_nodes(const std::vector<double>& parameters, Team& team);
  std::vector<double> score_coefficients(const std::vector<double>& parameters, Team& team);
  void chunk_scores(std::size_t chunk, const double* parameters, const double* coefficients,
                    Workspace& workspace, Buffer<double>& table, Team& team) const;

  const ReductionPlan& plan_;
  Kernel kernel_;
  const double* weights_ = nullptr;
  ParametricLikelihood coarse_nodes_, nodes_, check_points_, remaining_;
  std::unique_ptr<ReducedLikelihood> sampling_;
  std::vector<Sums> sums_;
  std::vector<Workspace> workspaces_;
  bool coarse_ = false;
  // What the logs of the widths add, which are not interpolated (see GridRows).
  double constant_ = 0, coarse_constant_ = 0;
  Derivatives part_;
  // Each row's log-likelihood and scores, and the parameters at which the nodes have theirs.
  std::vector<double> at_nodes_, at_checks_, evaluated_;
};

// A plan with its likelihood under one set of weights.
struct Reduction {
  template <class... Arguments>
  explicit Reduction(Arguments&&... arguments) : plan(arguments...), likelihood(plan) {}

  ReductionPlan plan;
  ReducedLikelihood likelihood;
};

}  // namespace recallsurv
