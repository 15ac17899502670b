// The parametric log-likelihood of weighted rows, on all threads.
#pragma once

#include <utility>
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

  // Chooses the model and the rows for the calls that follow.
  void use(const Model& model, const double* weights, Selection selection, Team& team);
  // The same, keeping the rows without weight.
  void use_each(const Model& model, const double* weights, Selection selection, Team& team);
  // Until the next `use`, which was of all rows in order, each pass sends their scores to `sink`.
  void send_to(RowSink sink) { sink_ = std::move(sink); }
  void integrate_by(const Quadrature& quadrature) { quadrature_ = &quadrature; }

  std::size_t size() const { return arrangement_.size; }
  double total() const override { return arrangement_.total; }
  double noise() const override { return quadrature_->noise; }
  void evaluate(const double* parameters, Derivatives& sums, Team& team) override {
    evaluate(parameters, sums, nullptr, team);
  }
  // This also writes the RowTable `by_row`, but for the scores that are 0 whatever the parameters.
  void evaluate(const double* parameters, Derivatives& sums, double* by_row, Team& team);
  // And this writes that alone.
  void write_rows(const double* parameters, RowTable table, Team& team);
  // Writes the whole RowTable of all rows.
  void by_row(const Model& model, const double* parameters, double* out, Team& team);

  // How many evaluations there have been since `use`, and the parameters of the last.
  std::size_t evaluations() const { return evaluations_; }
  const std::vector<double>& evaluated() const { return evaluated_; }

 private:
  struct Workspace {
    Scratch scratch;
    Buffer<double> table;
  };

  bool feasible(const double* parameters);
  void sweep(const double* parameters, bool summed, RowTable table, Team& team);

  Rows rows_;
  Kernel kernel_;
  const Model* model_ = nullptr;
  const Quadrature* quadrature_ = &fine_quadrature();
  RowSink sink_;
  Arrangement arrangement_;
  std::vector<Derivatives> partial_;   // one a chunk
  std::vector<Workspace> workspaces_;  // one a worker
  Derivatives barrier_;
  std::size_t evaluations_ = 0;
  std::vector<double> evaluated_;
};

// One evaluation, with equal rows taken once.
Derivatives evaluate_once(const Rows& rows, const double* weights, const Model& model,
                          const double* parameters, Isa isa, Team& team);

}  // namespace recallsurv
