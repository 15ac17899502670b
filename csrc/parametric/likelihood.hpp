// The parametric log-likelihood of weighted rows, on all threads.
#pragma once

#include <vector>

#include "parametric/arrangement.hpp"
#include "parametric/kernel.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// What Newton's method maximises.
class Objective {
 public:
  virtual ~Objective() = default;
  virtual double total() const = 0;  // of the weights
  virtual double noise() const = 0;  // in the value, for each unit of weight
  virtual void evaluate(const double* parameters, Derivatives& sums, Team& team) = 0;
};

// Keeps its memory from one use to the next.
class ParametricLikelihood : public Objective {
 public:
  ParametricLikelihood(const Rows& rows, Isa isa) : rows_(rows), kernel_(kernel_for(isa)) {}

  // Chooses the model and the rows for the calls to `evaluate` that follow.
  void use(const Model& model, const double* weights, Selection selection, Team& team);
  void use(const Model& model, const double* weights, std::size_t stride, Team& team) {
    use(model, weights, {0, rows_.size, stride}, team);
  }
  double total() const override { return arrangement_.total; }
  double noise() const override { return quadrature_->noise; }
  void evaluate(const double* parameters, Derivatives& sums, Team& team) override {
    evaluate(parameters, sums, nullptr, team);
  }

  void integrate_by(const Quadrature& quadrature) { quadrature_ = &quadrature; }

  // An evaluation can also write what `by_row` would. This keeps the rows without weight for that.
  void use_each(const Model& model, const double* weights, Selection selection, Team& team);
  void evaluate(const double* parameters, Derivatives& sums, double* by_row, Team& team);

  // Each row's own log-likelihood followed by its gradient.
  void by_row(const Model& model, const double* parameters, double* out, Team& team);

 private:
  void sweep(const double* parameters, bool summed, double* by_row, Team& team);

  Rows rows_;
  Kernel kernel_;
  const Model* model_ = nullptr;
  const Quadrature* quadrature_ = &fine_quadrature();
  Arrangement arrangement_;
  std::vector<Derivatives> partial_;  // one a chunk
  std::vector<Scratch> scratch_;      // one a worker
};

// One evaluation, with equal rows taken once.
Derivatives evaluate_once(const Rows& rows, const double* weights, const Model& model,
                          const double* parameters, Isa isa, Team& team);

}  // namespace recallsurv
