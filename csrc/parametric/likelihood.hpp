// The parametric log-likelihood of weighted rows, on all threads.
#pragma once

#include <vector>

#include "parametric/arrangement.hpp"
#include "parametric/kernel.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Keeps its memory from one use to the next.
class ParametricLikelihood {
 public:
  ParametricLikelihood(const Rows& rows, Isa isa) : rows_(rows), kernel_(kernel_for(isa)) {}

  // Chooses the model and every `stride`-th row for the calls to `evaluate` that follow.
  void use(const Model& model, const double* weights, std::size_t stride, Team& team);
  double total() const { return arrangement_.total; }
  void evaluate(const double* parameters, Derivatives& sums, Team& team);

  // For rows first .. last - 1, each row's own log-likelihood followed by its gradient.
  void by_row(const Model& model, const double* parameters, std::size_t first, std::size_t last,
              double* out, Team& team);

 private:
  void sweep(const double* parameters, double* by_row, std::size_t first_row, Team& team);

  Rows rows_;
  Kernel kernel_;
  const Model* model_ = nullptr;
  Arrangement arrangement_;
  std::vector<Derivatives> partial_;  // one a share
  std::vector<Scratch> scratch_;      // one a worker
};

}  // namespace recallsurv
