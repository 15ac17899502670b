// One constrained Newton step in the masses and the recall table together.
//
// With g the gradient and C the curvature (likelihood.hpp), the step x should maximise the
// quadratic model g' x - x' C x / 2, while no mass falls below its bound and the table stays
// feasible. C is never formed, since a product with it takes only one pass over the rows.
//
//   1. An ICM step in the cdf (preconditioner.hpp) and a Newton step in the table alone
//      (recall/table_step.hpp) choose the active set: the masses and entries on their bounds.
//   2. From there, preconditioned conjugate gradients maximise the model on that face. The
//      preconditioner is block diagonal: M for the cdf, and the table's own block of C.
//   3. If they end beyond a bound, step 1 is repeated from that point, which only adds to the
//      active cells, and then step 2.
//   4. A backtracking line search makes sure that the log-likelihood rises.
//
// C need not be positive definite, since masses and table entries multiply. If the step fails, a
// multiple of the complete-data information is added to C (Levenberg-Marquardt damping).
#pragma once

#include <algorithm>
#include <vector>

#include "npmle/likelihood.hpp"
#include "npmle/preconditioner.hpp"
#include "recall/table_step.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// The EM (self-consistency) step. It converges slowly, but never lowers the likelihood, and quickly
// corrects a mass that is wrong by orders of magnitude. `likelihood` has been evaluated at `point`.
// An `overrelaxed` step squares each mass's multiplier, within limits, unless the problem is
// `one_sided()`. It may lower the likelihood, and serves only to find a starting point.
void em_step(const RecallTable& table, const Likelihood& likelihood, Estimate& point,
             bool overrelaxed = false);

// The relative residual allowed in the Newton equations (the forcing term): proportional to the
// gap, for quadratic convergence, but no finer than it takes to reach the tolerance, and at most
// 0.5. Both arguments are relative to the total weight.
inline double newton_accuracy(double gap, double tolerance) {
  return std::min(0.5, std::max(3 * gap, 0.4 * tolerance / gap));
}
// Whether a step of that accuracy should end within the tolerance, if it meets no bound.
inline bool should_converge(double gap, double accuracy, double tolerance) {
  return accuracy < 0.5 && accuracy * gap <= 0.5 * tolerance;
}

class NewtonStep {
 public:
  explicit NewtonStep(const RecallTable& table) : table_(table), table_step_(table) {}

  // `likelihood` has been evaluated at `point`, with curvature. The Newton equations are solved to
  // a relative `accuracy`, and the table to a gap of `tolerance`. Returns whether it moved.
  bool take(Likelihood& likelihood, double accuracy, double tolerance, Estimate& point);
  // Whether, in the last step, conjugate gradients met only positive curvature and ended feasible
  // on the first face. That face may have active bounds.
  bool unconstrained() const { return unconstrained_; }
  // Forgets the damping that earlier steps needed.
  void reset() { damping_ = 0; }

 private:
  void begin(const Likelihood& likelihood, const Estimate& point);
  void choose_active_set(const Likelihood& likelihood, const Estimate& point, double tolerance);
  bool conjugate_gradients(Likelihood& likelihood, double goal);
  bool advance_table(const Estimate& point);
  double first_order_gain(const Likelihood& likelihood);
  double line_search(const Likelihood& likelihood, double gain, double shortest, Estimate& point);

  const RecallTable& table_;
  double damping_ = 0;
  bool unconstrained_ = false;
  TableStep table_step_;
  Preconditioner preconditioner_;
  Direction step_;
  Direction residual_;             // the gradient of the quadratic model at `step_`
  Direction direction_, product_;  // the conjugate direction, and C times it
  std::vector<double> preconditioned_table_;
  Buffer<double> mass_step_;
  std::vector<double> target_;  // the table at the end of the step, exact on its bounds
};

}  // namespace recallsurv
