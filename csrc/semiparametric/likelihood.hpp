// The log-likelihood of a Cohort around one point. Slopes and curvature are in the log of the
// cumulative baseline at each node, in which windows without recall or delayed entry are concave
// together with the coefficients (Burridge 1981; Pratt 1981).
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
  Buffer<Index> cells;  // the working cells, in order
  Buffer<double> rise;  // of the log baseline across each; not used for the first and the last
  double base = 0;      // the log baseline after the first
  std::vector<double> coefficients;
  std::vector<double> table;  // the entries of every group, and a last one of 1
};

// A function of the log baseline at each working node, and its slope there.
struct Shape {
  Vector value, slope;
};

// Directions in which the effect of each column is multiplied by a shape.
struct Effects {
  std::vector<double> slopes, curvature;  // among themselves
  std::vector<Vector> crossed;            // the curvature of each with every parameter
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
  // are the first-order gains of moving the baseline there to `probe_below` or `probe_above`.
  const Buffer<double>& node_slopes() const { return node_slopes_; }
  const std::vector<double>& other_slopes() const { return other_slopes_; }
  double probe_below() const { return probe_below_; }
  double probe_above() const { return probe_above_; }
  // The cumulative baseline at a node of the working cells that were evaluated.
  double level(std::size_t node) const { return levels_[node].sum + levels_[node].error; }

  // `sole` marks the working cells that are the only one in some row's window.
  void find_curvature(Curvature& curvature, Buffer<std::uint8_t>& sole, Team& team) const;
  Effects find_effects(const Shape& shape, Team& team) const;
  // Each row's slope in each of those directions less that along `nuisance`, without its weight.
  // `scores` has a row for each row of the data.
  void find_scores(const Vector& profile, const std::vector<Vector>& nuisance, double* scores,
                   Team& team) const;

  // Frees what an evaluation keeps of each row, which the three methods above need.
  void forget_rows() { release(terms_), release(shares_), release(entries_); }

 private:
  // A sum with its rounding error, so that the difference of two close ones keeps its digits.
  struct Level {
    double sum, error;
  };
  // At a cut: the density over the row's likelihood, and the slope of the log of that density.
  struct Term {
    double density, bend;
  };
  // At entry: the slope of -log(survival), and its curvature.
  struct Entry {
    double slope, curvature;
  };
  class Row;

  void accumulate(const Point& point);
  template <bool kOdds, bool kPlain>
  double add_rows(std::size_t begin, std::size_t end, double* work);
  template <bool kPlain>
  void bend_rows(std::size_t begin, std::size_t end, Curvature& curvature, std::uint8_t* sole,
                 double* work) const;
  template <class Task>
  void each_block(Team& team, Task task) const;

  const Regression& model_;
  const Cohort& cohort_;
  const bool estimated_;   // whether the table is
  Index top_ = 0;          // the last working node
  Buffer<Index> working_;  // the working node of each node
  Buffer<Level> levels_;
  double probe_below_ = 0, probe_above_ = 0;
  std::vector<double> table_, other_slopes_;
  Buffer<double> node_slopes_;
  Buffer<Term> terms_;
  Buffer<double> shares_;  // of rows across a knot: the chance after a cut over the likelihood
  Buffer<Entry> entries_;
};

}  // namespace recallsurv::semiparametric
