// Newton's method for a parametric model, safeguarded by a ridge, a step limit and a line search.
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
  // The inverse of the observed information, with fixed parameters and bounds that hold as known.
  std::vector<double> covariance;
  std::vector<std::uint8_t> unidentified;  // a mark, or 0
  double loglik = kNaN;
  std::size_t iterations = 0;
  bool converged = false;
  bool on_edge = false;     // of the set to which the shapes are confined
  std::size_t visited = 0;  // the rows and nodes in a pass, if the rows were reduced
  Obstacle obstacle = Obstacle::kNone;
};

enum class Goal {
  kRough,     // a start for another fit
  kEstimate,  // the parameters, and which of them are unidentified
  kErrors,    // the log-likelihood and the covariance too, which may take one more pass
};

class Newton {
 public:
  // `fixed` holds the parameters to keep fixed, and NaN for the others.
  Newton(const Model& model, const std::vector<double>& fixed, Extents extents,
         Objective& likelihood, Team& team);

  // Goes up from `fit.parameters` until a Newton step promises less than `tolerance` for each unit
  // of weight.
  void run(double tolerance, Goal goal, ParametricFit& fit);
  // The point from which a run took its last small step, and the derivatives there.
  const std::vector<double>& evaluated() const { return evaluated_; }
  const Derivatives& derivatives() const { return here_; }

 private:
  // A direction in which the parameters may move: a few of them, each up or down.
  using Direction = std::vector<std::pair<std::size_t, double>>;

  bool evaluate(const std::vector<double>& point, Derivatives& sums);
  double propose(const std::vector<double>& point);
  void list_directions();
  bool factor_information();
  void invert_information(ParametricFit& fit) const;
  bool move(double gain, std::vector<double>& point);
  bool plain_step() const;
  double next_gain(double gain, const std::vector<double>& point) const;
  bool hold_runaways(ParametricFit& fit);
  double unit(std::size_t parameter, const std::vector<double>& point) const;
  double longest_step(std::size_t parameter, const std::vector<double>& point) const;
  void add_barrier(const std::vector<double>& point, double weight, Derivatives& sums);
  void lift_barrier(ParametricFit& fit);
  bool hold_no_share(bool level, ParametricFit& fit);
  // As the family numbers it: 0 for any coefficient of its predictor, and then its shapes.
  std::size_t in_family(std::size_t parameter) const {
    return parameter < model_.shape_at() ? 0 : parameter - model_.shape_at() + 1;
  }
  bool shapes_held() const { return held_[model_.shape_at()]; }
  bool in_table(std::size_t parameter) const {
    return model_.recall == RecallKind::kPiecewise && parameter >= model_.recall_at();
  }

  const Model& model_;
  Objective& likelihood_;
  Team& team_;
  Extents extents_;
  double ridge_ = 0, barrier_ = 0;
  double contraction_ =
      kInf;  // a step's gain over the square of the last; the next run inherits it
  std::size_t size_;
  const std::vector<double>& fixed_;
  std::vector<std::uint8_t> held_;
  TableStep table_step_;
  Derivatives here_, there_, edge_;
  std::vector<Direction> directions_;
  std::vector<double> information_, target_, evaluated_;
  Cholesky factor_;
};

}  // namespace recallsurv
