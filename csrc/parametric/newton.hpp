// Newton's method for a parametric model, safeguarded by a ridge, a step limit and a line search.
//
// The objective is the weighted log-likelihood l(x) + mu b(x). The second term is there only for a
// family whose shapes are constrained: b is its logarithmic barrier, and mu falls towards 0 (Boyd
// and Vandenberghe 2004, Convex Optimization, section 11.3).
//
// Let g and H be the gradient and the Hessian, which is dense. The columns of Z are the directions
// in which x may move: one for each parameter that is not held fixed, and for a recall table a
// basis of the face of its feasible set on which it lies. The step is
//   d = Z (I + r D)^-1 Z' g,   with the information I = -Z' H Z.
// D is about the diagonal of I, and the ridge r is the least that makes the matrix positive
// definite (Levenberg and Marquardt). The "decrement" g' d, the square of the Newton decrement, is
// twice the increase that the quadratic model predicts. The iteration ends when it is small, and
// Z I^-1 Z' is then the covariance.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "base/linear.hpp"
#include "parametric/likelihood.hpp"
#include "parametric/start.hpp"
#include "recall/table_step.hpp"

namespace recallsurv {

// Why a parameter has no ordinary estimate.
enum Mark : std::uint8_t {
  kNoMark,
  kDiverges,   // its estimate is infinite, or the data leave it free
  kUnreached,  // it is an entry of a recall piece that holds no answer
  kAtZero,     // it is the log-odds of a never share whose estimate is 0
};
constexpr double kZeroLogOdds = -50;  // they stand for a probability of 0

struct ParametricFit {
  std::vector<double> parameters;
  // The inverse of the observed information, with fixed parameters and active bounds as known.
  std::vector<double> covariance;
  std::vector<std::uint8_t> unidentified;  // a Mark for each parameter
  Derivatives derivatives;  // of the log-likelihood there, if it converged; the value is unused
  double loglik = kNaN;
  std::size_t iterations = 0;
  bool converged = false;
  bool on_edge = false;  // a constraint on the shapes is active
  // The work done: the rows and nodes in an evaluation if the result is from reduced rows, how many
  // reductions were made, and how many evaluations of all the rows.
  std::size_t visited = 0, reductions = 0, passes = 0;
  Obstacle obstacle = Obstacle::kNone;
};

enum class Goal {
  kStart,     // a start for another fit
  kEstimate,  // the parameters, and which of them are unidentified
  kErrors,    // the log-likelihood and the covariance too, which may take one more pass
  // The same, but the covariance may be from 10 times as far before the estimate, if that saves
  // one.
  kLargeSample,
};

class Newton {
 public:
  // `fixed` has the value of each parameter that is held, and NaN for the others.
  Newton(const Model& model, const std::vector<double>& fixed, DataScales scales,
         Objective& likelihood, Team& team);

  // Iterates from `fit.parameters` until the decrement is below `tolerance` x the total weight.
  void run(double tolerance, Goal goal, ParametricFit& fit);
  // The last point that a run evaluated, one small step before its result, and the derivatives.
  const std::vector<double>& evaluated() const { return evaluated_; }
  const Derivatives& derivatives() const { return current_; }

 private:
  // A column of Z: a few parameters, each with a sign.
  using Direction = std::vector<std::pair<std::size_t, double>>;

  void widen(std::vector<double>& point) const;
  bool start(ParametricFit& fit);
  double iterate(double tolerance, Goal goal, ParametricFit& fit);
  void finish(double decrement, ParametricFit& fit);

  bool evaluate(const std::vector<double>& point, Derivatives& sums);
  double find_step(const std::vector<double>& point);
  void list_directions();
  bool factor_information();
  void invert_information(ParametricFit& fit) const;
  bool line_search(double decrement, std::vector<double>& point);
  bool pure_step() const;
  double next_decrement(double decrement, const std::vector<double>& point) const;

  void add_barrier(const std::vector<double>& point, double weight, Derivatives& sums);
  bool barrier_inactive(const std::vector<double>& point);
  double adjust_barrier(double decrement, const std::vector<double>& point);
  void remove_barrier(ParametricFit& fit);

  bool hold_diverging(ParametricFit& fit);
  bool hold_never_at_zero(bool stationary, ParametricFit& fit);
  void keep_noise_positive(std::vector<double>& point);
  void round_noise_to_zero(ParametricFit& fit) const;
  bool mark_diverging(ParametricFit& fit) const;

  double scale(std::size_t parameter, const std::vector<double>& point) const;
  double max_step(std::size_t parameter, const std::vector<double>& point) const;
  double scaled_variance(std::size_t parameter, const ParametricFit& fit) const;
  // As the family numbers it: 0 for any coefficient of its predictor, and then its shapes.
  std::size_t family_index(std::size_t parameter) const {
    return at_.shape.contains(parameter) ? parameter - at_.shape.first + 1 : 0;
  }
  bool shapes_held() const { return held_[at_.shape.first]; }
  bool in_table(std::size_t parameter) const {
    return model_.recall == RecallKind::kPiecewise && at_.recall.contains(parameter);
  }

  const Model& model_;
  const Blocks at_;
  Objective& likelihood_;
  Team& team_;
  DataScales scales_;
  double ridge_ = 0, barrier_weight_ = 0, last_barrier_weight_ = 0;
  bool unconstrained_ = true;  // at the latest step
  // A decrement over the square of the one before. The next run inherits it.
  double contraction_ = kInf;
  std::size_t size_;
  const std::vector<double>& fixed_;
  std::vector<std::uint8_t> held_;
  TableStep table_step_;
  Derivatives current_, trial_, barrier_;
  std::vector<Direction> directions_;
  std::vector<double> information_, target_, evaluated_;
  Cholesky factor_;
};

}  // namespace recallsurv
