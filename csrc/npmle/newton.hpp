// One step uphill in mass and recall table together.
#pragma once

#include <algorithm>
#include <vector>

#include "npmle/chain.hpp"
#include "npmle/likelihood.hpp"
#include "recall/table_step.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// The self-consistency step: slow near the top, but sure, and quick to mend a mass that is wrong
// by orders of magnitude. `likelihood` has been evaluated at `point`. A `bold` step moves the mass
// about twice as far; it is not sure to gain, and serves only to find a start.
void em_step(const RecallTable& table, const Likelihood& likelihood, Estimate& point,
             bool bold = false);

// How closely to solve the Newton equations at this gap. Both arguments are shares of the weight.
inline double newton_accuracy(double gap, double tolerance) {
  return std::min(0.5, std::max(3 * gap, 0.4 * tolerance / gap));
}
// Whether a step of that accuracy should end within the tolerance, if it meets no bound.
inline bool should_converge(double gap, double accuracy, double tolerance) {
  return accuracy < 0.5 && accuracy * gap <= 0.5 * tolerance;
}

// A constrained Newton step. The bounded ICM and table steps choose which cells and entries are
// empty, conjugate gradients solve for the others, and a line search makes sure of a gain.
class NewtonStep {
 public:
  explicit NewtonStep(const RecallTable& table) : table_(table), table_step_(table) {}

  // `likelihood` has been evaluated at `point`, with curvature. The Newton equations are solved to
  // a relative `accuracy`, and the table to a gap of `tolerance`. Returns whether it moved.
  bool take(Likelihood& likelihood, double accuracy, double tolerance, Estimate& point);
  // Whether the last step was the top of a concave model, with no bound met.
  bool trusted() const { return trusted_; }
  // Forgets the damping that earlier steps needed.
  void reset() { damping_ = 0; }

 private:
  void begin(const Likelihood& likelihood, const Estimate& point);
  void add_bounded_step(const Likelihood& likelihood, const Estimate& point, double tolerance);
  bool refine(Likelihood& likelihood, double goal);
  bool settle_table(const Estimate& point);
  double first_order_gain(const Likelihood& likelihood);
  double search(const Likelihood& likelihood, double gain, double shortest, Estimate& point);

  const RecallTable& table_;
  double damping_ = 0;
  bool trusted_ = false;
  TableStep table_step_;
  Chain chain_;
  Direction step_, residual_, search_, product_;
  std::vector<double> scaled_;
  Buffer<double> mass_step_;
  std::vector<double> target_;  // the table at the end of the step, exact on its bounds
};

}  // namespace recallsurv
