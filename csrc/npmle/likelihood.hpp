// The log-likelihood of a Problem around one point: its value, slopes and curvature. Every pass is
// linear in rows plus cells, through prefix sums of mass and differences of slope.
#pragma once

#include <memory>
#include <vector>

#include "base/buffer.hpp"
#include "npmle/mixtures.hpp"
#include "npmle/terms.hpp"
#include "support/problem.hpp"
#include "threads/team.hpp"

namespace recallsurv {

class Likelihood {
 public:
  // The arguments of these two must stay as they are for as long as the methods below are used.
  void attach(const Problem& problem, Team& team);
  void evaluate(const Estimate& point, bool with_curvature);
  const Problem& problem() const { return *problem_; }
  Team& team() const { return *team_; }

  // The slope in the mass of each cell. Weighted by mass they average `problem.total`.
  const Buffer<double>& slopes() const { return slopes_; }
  const std::vector<double>& table_slopes() const { return table_slopes_; }
  // Under truncation the slope of the rows' own probabilities is set against that of their limits,
  // the `exposure`. `slopes` is the difference plus the total, and `ratios` the quotient times the
  // total. Without truncation the exposure is the total, and is given as null.
  const Buffer<double>& own_slopes() const { return truncated() ? own_slopes_ : slopes_; }
  const Buffer<double>& ratios() const { return truncated() ? ratios_ : slopes_; }
  const double* exposure() const { return truncated() ? limits_->slopes_.data() : nullptr; }
  // No change of mass alone can gain more than this. For a truncated problem that is not `concave`
  // it is only the most by which a ratio exceeds the total, which is zero at any local maximum.
  double gap() const { return gap_; }
  double value() const;

  // The rest needs `with_curvature`. Curvature is minus the Hessian, in the cdf at the nodes:
  // one-cell rows tie neighbouring nodes together, and longer rows add to the diagonal.
  const Buffer<double>& tie() const { return tie_; }
  const Buffer<double>& diagonal() const { return diagonal_; }
  const std::vector<double>& table_curvature() const { return table_curvature_; }
  // Adds this multiple of the curvature of complete data, in place of what was added before. The
  // more there is, the more a Newton step is like an EM step.
  void damp(double damping);
  // product = curvature x direction.
  void hessian_product(const Direction& direction, Direction& product);
  // A lower bound on what moving `length` along `step` gains beyond first order; -inf if a row
  // would lose all its probability. `mass_step` is the same step, cell by cell.
  double remainder(const Direction& step, const double* mass_step, double length) const;

 private:
  bool truncated() const { return problem_->truncated != Problem::kNeither; }
  template <bool kCurvature>
  void evaluate_own();
  void subtract_limits(bool with_curvature);
  void accumulate_mass();
  template <bool kCurvature>
  void add_runs(std::size_t half, Sums sums);
  template <class Remainder>
  double own_remainder(const Direction& step, const double* mass_step, double length) const;

  // Calls pass(half, sums) for each half of the rows, if they are many. The second adds into spare
  // arrays, which are then added to `sums`.
  template <class Pass>
  void add_rows(Sums sums, Pass pass);
  std::size_t first_run(std::size_t half) const {
    return half * problem_->runs.size() / (1 + halved_);
  }

  const Problem* problem_ = nullptr;
  const Estimate* point_ = nullptr;
  Team* team_ = nullptr;
  bool halved_ = false;
  Mixtures mixtures_;
  Buffer<double> spare_;
  double gap_ = 0, damping_ = 0;
  Buffer<Prefix> prefix_;
  Buffer<double> slopes_, tie_, diagonal_, open_diagonal_;
  Buffer<double> run_inverse_, run_tie_;  // 1 / probability, and its square times the weight
  std::vector<double> table_slopes_, table_curvature_, entry_curvature_;
  std::unique_ptr<Likelihood> limits_;
  bool subtracted_ = false;  // whether this is the `limits_` of another
  Buffer<double> own_slopes_, ratios_, work_;
  Direction limits_product_;
};

}  // namespace recallsurv
