// The log-likelihood of a Cohort at one point, with its gradient and curvature (minus the Hessian).
//
// The parameters are a[k], the log of the cumulative baseline at node k, the coefficients b, and
// the recall table q. For a row with covariates x, survival at node k is S(z), where
//
//   z = a[k] + x' b,  S(z) = exp(-exp(z)) for hazards,  S(z) = 1 / (1 + exp(z)) for odds.
//
// A row of weight w adds
//
//   w log P - w log S(at its entry),  P = sum over its pieces of q[entry] (S(start) - S(end)).
//
// With f = -S', the derivative of log P in the z of cut j is s[j] = (q before - q after) f / P, and
// minus its Hessian in those z is s s' - diag(s[j] f' / f). Every z of a row moves with x' b, so
// the derivatives in b are sums of these times x. See curvature.hpp for the matrix that results.
//
// Without recall or delayed entry the log-likelihood is concave in a and b together (Burridge 1981;
// Pratt 1981). The constraints are that a increases and that q is feasible.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "semiparametric/cohort.hpp"
#include "semiparametric/curvature.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

// The cumulative baseline is 0 before the first working cell and infinite after the last.
struct Point {
  Buffer<Index> cells;       // the working cells, in order
  Buffer<double> increment;  // of the log baseline across each; not used for the first and the last
  double base = 0;           // the log baseline after the first
  std::vector<double> coefficients;
  std::vector<double> table;  // the entries of every group, and a last one of 1
};

// A function of the log baseline at each working node, and its derivative there.
struct Shape {
  Vector value, derivative;
};

// Directions in which the effect of each column is multiplied by a shape.
struct Effects {
  std::vector<double> gradient, curvature;  // among themselves
  std::vector<Vector> crossed;              // the curvature of each with every parameter
};

class Likelihood {
 public:
  Likelihood(const Regression& model, const Cohort& cohort)
      : model_(model), cohort_(cohort), estimated_(model.table.estimated()) {}

  // Must be told of each change in the working cells. Adding or removing empty cells between the
  // first and the last leaves an evaluation valid.
  void use_cells(const Buffer<Index>& cells, Team& team);
  // The log-likelihood; -inf or NaN if some row has no chance. The rest then refers to `point`.
  double evaluate(const Point& point, Team& team);

  // At each node of the cohort. Outside the working cells the log baseline is infinite, and these
  // are the first-order gains of moving it there to its `trial_level`.
  const Buffer<double>& node_gradient() const { return node_gradient_; }
  const std::vector<double>& other_gradient() const { return other_gradient_; }
  double trial_level(bool above) const {
    return in_logs_ ? trial_[above] : std::log(trial_[above]);
  }
  // The cumulative baseline at a node of the working cells that were evaluated.
  double cumulative(std::size_t node) const {
    return in_logs_ ? std::exp(cumulative_[node].sum) : cumulative_[node].sum;
  }

  void find_curvature(Curvature& curvature, Team& team) const;
  Effects find_effects(const Shape& shape, Team& team);
  // Each row's derivative in each of those directions less that along `nuisance`, without its
  // weight: its efficient score. `scores` has a row for each row of the data.
  void find_scores(const Vector& profile, const std::vector<Vector>& nuisance, double* scores,
                   Team& team) const;

  // Frees what an evaluation keeps of each row, which the three methods above need.
  void forget_rows() { release(terms_), release(piece_scores_), release(entries_); }

 private:
  // A sum with its rounding error, so that the difference of two close ones keeps its digits.
  struct Cumulative {
    double sum, error;
  };
  // At a cut: f / P, and f' / f.
  struct Term {
    double density, log_derivative;
  };
  // At entry: the derivative of -log(survival), and minus its second derivative.
  struct Entry {
    double derivative, curvature;
  };
  class Row;

  void accumulate(const Point& point);
  template <bool kOdds, bool kPlain, bool kLogs>
  double add_rows(std::size_t begin, std::size_t end, double* work, double* node_gradient,
                  double* table_gradient);
  template <bool kPlain>
  void add_curvature(std::size_t begin, std::size_t end, const Curvature& curvature,
                     Curvature::Sums sums, double* work) const;
  // The cost of a pass over the rows, in simple iterations.
  std::size_t pass_work() const {
    return cohort_.cuts.size() * 8 + cohort_.size() * cohort_.design.entries_per_row();
  }
  template <class Task>
  void each_block(std::size_t part, std::size_t parts, Team& team, Task task) const;

  const Regression& model_;
  const Cohort& cohort_;
  const bool estimated_;   // whether the table is
  Index top_ = 0;          // the last working node
  Buffer<Index> working_;  // the working node of each node
  // The baseline at each working node, and that to try below and above them. They hold its log if
  // it or some relative risk might overflow, as with an outlying covariate.
  Buffer<Cumulative> cumulative_;
  double trial_[2] = {0, 0};
  bool in_logs_ = false;
  PartialSums partial_sums_;
  std::vector<double> table_, other_gradient_;
  Buffer<double> node_gradient_;
  Buffer<Term> terms_;
  Buffer<double> piece_scores_;  // of split rows: the derivative of log P in each piece's entry
  Buffer<Entry> entries_;
};

}  // namespace recallsurv::semiparametric
