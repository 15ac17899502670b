// The log-likelihood of a Cohort at one point, with its gradient and curvature (minus the Hessian).
//
// The parameters are a[k], the log of the cumulative baseline at node k, the coefficients b, and
// the recall table q. For a row with covariates x, survival at node k is S(a[k] + x' b), where S(z)
// = exp(-exp(z)) for hazards and 1 / (1 + exp(z)) for odds. A row of weight w adds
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
  void use_cells(const Buffer<Index>& cells);
  // The log-likelihood; -inf or NaN if some row has no chance. The rest then refers to `point`.
  double evaluate(const Point& point, Team& team);

  // At each node of the cohort. Outside the working cells the log baseline is infinite, and these
  // are the first-order gains of moving the baseline there to `trial_below` or `trial_above`.
  const Buffer<double>& node_gradient() const { return node_gradient_; }
  const std::vector<double>& other_gradient() const { return other_gradient_; }
  double trial_below() const { return trial_below_; }
  double trial_above() const { return trial_above_; }
  // The cumulative baseline at a node of the working cells that were evaluated.
  double level(std::size_t node) const { return cumulative_[node].sum + cumulative_[node].error; }

  // `required` marks the working cells that are the only one in some row's window.
  void find_curvature(Curvature& curvature, Buffer<std::uint8_t>& required, Team& team) const;
  Effects find_effects(const Shape& shape, Team& team) const;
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
  template <bool kOdds, bool kPlain>
  double add_rows(std::size_t begin, std::size_t end, double* work);
  template <bool kPlain>
  void add_curvature(std::size_t begin, std::size_t end, Curvature& curvature,
                     std::uint8_t* required, double* work) const;
  template <class Task>
  void each_block(Team& team, Task task) const;

  const Regression& model_;
  const Cohort& cohort_;
  const bool estimated_;   // whether the table is
  Index top_ = 0;          // the last working node
  Buffer<Index> working_;  // the working node of each node
  Buffer<Cumulative> cumulative_;
  double trial_below_ = 0, trial_above_ = 0;
  std::vector<double> table_, other_gradient_;
  Buffer<double> node_gradient_;
  Buffer<Term> terms_;
  Buffer<double> piece_scores_;  // of split rows: the derivative of log P in each piece's entry
  Buffer<Entry> entries_;
};

}  // namespace recallsurv::semiparametric
