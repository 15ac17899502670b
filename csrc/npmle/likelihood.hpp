// The log-likelihood of a Problem at one point, with its gradient and curvature (minus the
// Hessian).
//
// With F the cdf at the nodes and q the recall table, a row of weight w adds w log P, where
//
//   P = sum over the row's pieces of q[entry] (F[hi] - F[lo]).
//
// A row with one piece factorises, and its log q is counted in `Problem::entry_weight`.
//
// The gradient in the mass of cell j is the sum of w q[entry] / P over the pieces that hold it. Its
// mean, weighted by mass, is the total weight, and at the maximum no component exceeds that. Since
// the log-likelihood is concave in the masses, the largest excess bounds what they can gain.
//
// The curvature is the sum over rows of (w / P^2) P' P'^T - (w / P) P''. In F, the derivative P' of
// a one-piece row is 1 at hi and -1 at lo, so the matrix is sparse: it is the Laplacian of a graph
// with an edge for each row. P'' only couples F with q, and is why the log-likelihood is not
// concave in the two together. The table's own block is block diagonal by label.
//
// Under truncation the same sums over the rows' limits are subtracted. Every pass is linear in rows
// plus cells: P comes from prefix sums of mass, and the gradient from its differences at the nodes.
#pragma once

#include <memory>
#include <vector>

#include "base/buffer.hpp"
#include "npmle/mixtures.hpp"
#include "npmle/terms.hpp"
#include "support/problem.hpp"
#include "threads/partial_sums.hpp"
#include "threads/team.hpp"

namespace recallsurv {

class Likelihood {
 public:
  // The arguments of these two must stay as they are for as long as the methods below are used.
  void attach(const Problem& problem, Team& team);
  void evaluate(const Estimate& point, bool with_curvature);
  const Problem& problem() const { return *problem_; }
  Team& team() const { return *team_; }

  // In the mass of each cell.
  const Buffer<double>& gradient() const { return gradient_; }
  const std::vector<double>& table_gradient() const { return table_gradient_; }
  // Under truncation the windows' gradient is set against that of the limits, the `exposure`.
  // `gradient` is their difference plus the total, and `ratios` their quotient times the total.
  // Without truncation the exposure is the total, and is given as null.
  const Buffer<double>& window_gradient() const {
    return truncated() ? window_gradient_ : gradient_;
  }
  const Buffer<double>& ratios() const { return truncated() ? ratios_ : gradient_; }
  const double* exposure() const { return truncated() ? limits_->gradient_.data() : nullptr; }
  // No change of mass alone can gain more than this. For a truncated problem that is not `concave`
  // it is only the most by which a ratio exceeds the total, which is zero at any local maximum.
  double gap() const { return gap_; }
  double value() const;

  // The rest needs `with_curvature`. Rows within cell j add off_diagonal[j] (x[j + 1] - x[j])^2 to
  // the quadratic form in the cdf, and `diagonal` is the diagonal of what all other rows add.
  const Buffer<double>& off_diagonal() const { return off_diagonal_; }
  const Buffer<double>& diagonal() const { return diagonal_; }
  const std::vector<double>& table_curvature() const { return table_curvature_; }
  // Adds this multiple of the curvature of complete data, in place of what was added before. The
  // more there is, the more a Newton step is like an EM step.
  void damp(double damping);
  // product = curvature x direction.
  void curvature_product(const Direction& direction, Direction& product);
  // A lower bound on what moving `length` along `step` gains beyond first order; -inf if a row
  // would lose all its probability. `mass_step` is the same step, cell by cell.
  double remainder(const Direction& step, const double* mass_step, double length) const;

 private:
  bool truncated() const { return problem_->truncated != Problem::kNeither; }
  template <bool kCurvature>
  void evaluate_terms();
  void subtract_limits(bool with_curvature);
  void accumulate_mass();
  template <class Visit, class Ahead>
  void each_run(std::size_t part, Visit visit, Ahead ahead) const;
  template <bool kCurvature>
  void add_runs(std::size_t part, Sums sums);
  template <class Remainder>
  double terms_remainder(const Direction& step, const double* mass_step, double length) const;

  // Calls pass(part, sums of its own) for each part of the rows, and adds all of those to `sums`.
  template <class Pass>
  void add_rows(Sums sums, Pass pass);
  template <class Term>
  double sum_over_parts(Term term) const;
  std::size_t first_run(std::size_t part) const {
    return part * problem_->runs.size() / mixtures_.size();
  }

  const Problem* problem_ = nullptr;
  const Estimate* point_ = nullptr;
  Team* team_ = nullptr;
  std::vector<Mixtures> mixtures_;  // of each part of the rows
  PartialSums partial_sums_;
  double gap_ = 0, damping_ = 0;
  Buffer<Prefix> prefix_;
  Buffer<double> gradient_, off_diagonal_, diagonal_, open_diagonal_;
  Buffer<double> run_inverse_, run_curvature_;  // 1 / probability, and its square times the weight
  std::vector<double> table_gradient_, table_curvature_, entry_curvature_;
  std::unique_ptr<Likelihood> limits_;
  bool subtracted_ = false;  // whether this is the `limits_` of another
  Buffer<double> window_gradient_, ratios_, work_;
  Direction limits_product_;
};

}  // namespace recallsurv
