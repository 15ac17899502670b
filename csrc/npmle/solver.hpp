// The nonparametric maximum likelihood estimate, with or without a recall table.
#pragma once

#include <cstddef>
#include <tuple>
#include <vector>

#include "npmle/likelihood.hpp"
#include "npmle/newton.hpp"
#include "recall/table.hpp"
#include "support/problem.hpp"
#include "support/truncated.hpp"
#include "threads/team.hpp"

namespace recallsurv {

struct NpmleOptions {
  double tolerance = 1e-8;  // on both gaps, relative to the total weight
  std::size_t max_iterations = 1000;
  // Mass on exact times only, and on other cells just where a row holds no exact time (the AMLE).
  bool exact_support = false;
};

// What the caller should report of a truncated fit. A time is NaN if there is nothing of the kind.
struct TruncationDiagnostics {
  Problem::Sides sides = Problem::kNeither;  // where the limits cut into the cells
  bool certified = true;                     // whether the gap bounds the distance from the maximum
  bool has_estimate = true;                  // not if most rows add nothing to the curve
  // The risk set empties by this time, and the rows that enter beyond it are left out. Most of them
  // enter beyond `resume`.
  double empties = kNaN, resume = kNaN;
  double thin = kNaN;  // few at risk make a large step of the curve by this time
  double isolated_from = kNaN, isolated_to = kNaN;  // see `find_isolated_cells`

  auto as_tuple() const {
    return std::make_tuple(int{sides}, certified, has_estimate, empties, resume, thin,
                           isolated_from, isolated_to);
  }
};

struct NpmleFit {
  Buffer<double> lower, upper, mass;  // the cells with mass, in order
  std::vector<double> table;          // NaN where a piece holds no answer, so that any value fits
  double total = 0;                   // the weight of the rows that say something
  double loglik = 0, gap = 0, table_gap = 0;
  double weight_off_exact = 0;  // of the rows that hold no exact time, under `exact_support`
  std::size_t support_size = 0, iterations = 0;
  bool converged = false;
  std::vector<Index> impossible_rows;  // those a given table forbids; with any, there is no fit
  TruncationDiagnostics truncation;
};

// Where to begin, in the ranks of a layout. The masses need not sum to 1, nor be any good.
struct NpmleStart {
  struct Atom {
    Index rank;
    double mass;
  };
  Buffer<Atom> atoms;  // in order
  std::vector<double> table;
};

// Support reduction (Groeneboom, Jongbloed and Wellner 2008). Most cells end with no mass, so:
//
//   1. Restrict the problem to a working set of cells, on which many rows merge.
//   2. Take Newton steps there (newton.hpp).
//   3. Evaluate the gradient on the whole support. If no component exceeds the total weight by more
//      than the tolerance, and the table's gap is as small, the optimality conditions hold.
//   4. Otherwise the next working set is the cells with mass and those with a large gradient.
//
// A solver keeps its memory from one fit to the next.
class NpmleSolver {
 public:
  NpmleSolver(const RecallTable& table, const NpmleOptions& options);
  ~NpmleSolver();  // Not inline: the lightly optimised bindings would walk through every buffer.

  // Fits once, and frees `layout` on the way to keep the peak of memory low.
  NpmleFit fit(Layout&& layout, const double* weights, Team& team);
  // For many fits of one layout. Leaves out the log-likelihood. A truncated resample that has no
  // estimate counts as not converged.
  const NpmleFit& refit(const Layout& layout, const double* weights, Team& team,
                        const NpmleStart* start = nullptr);

 private:
  bool build(const Layout& layout, const double* weights, Team& team);
  double time_past(Index cell, const Buffer<double>& times) const;
  void drop_late_entrants(const Layout& layout, const double* weights, Team& team);
  void examine_truncation(const Buffer<double>& times);
  void keep_exact_support(const Buffer<double>& times, Team& team);
  void solve(Team& team);
  void start(Team& team);
  bool resume(const NpmleStart& start, Team& team);
  void maximize(Team& team);
  bool solve_working_set(double tolerance, Team& team);
  bool has_no_maximum() const;
  double grow_working_set();
  double inner_tolerance() const;
  void copy_to_whole();
  void em_steps(Likelihood& likelihood, Estimate& point, int count, bool overrelaxed);
  bool certify();
  void report(const Buffer<double>& times);
  double table_gap(const Likelihood& likelihood, const Estimate& point) const {
    return table_.gap(point.table.data(), likelihood.table_gradient().data());
  }

  const RecallTable& table_;
  NpmleOptions options_;
  ProblemBuilder builder_;
  NewtonStep newton_;
  Problem whole_, part_;
  Estimate whole_point_, point_, before_;
  Likelihood whole_likelihood_, likelihood_;
  Buffer<Index> support_;  // the builder's cell for each cell of `whole_`; empty if they are equal
  Buffer<Index> working_;  // the cell of `whole_` for each cell of `part_`
  Buffer<double> early_weights_;
  NpmleFit fit_;
};

}  // namespace recallsurv
