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

// What a reader must know of a truncated fit. A time is NaN if there is nothing of the kind.
struct TruncationFindings {
  Problem::Sides sides = Problem::kNeither;  // where the limits cut into the cells
  bool certified = true;                     // whether the gap bounds the distance from the top
  bool has_estimate = true;                  // not if most rows add nothing to the curve
  // The risk set empties by this time, and the rows that enter beyond it are left out. Most of them
  // enter beyond `resume`.
  double empties = kNaN, resume = kNaN;
  double thin = kNaN;  // a handful at risk take a large step of the curve by this time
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
  TruncationFindings truncation;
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

// Most cells end with no mass, so Newton steps run on a working set of cells, on which many rows
// merge. A pass over the whole support then either certifies the result or names cells to add.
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
  double far_time(Index cell, const Buffer<double>& times) const;
  void leave_out_late_rows(const Layout& layout, const double* weights, Team& team);
  void examine_truncation(const Buffer<double>& times);
  void keep_exact_support(const Buffer<double>& times, Team& team);
  void solve(Team& team);
  void start(Team& team);
  bool resume(const NpmleStart& start, Team& team);
  void maximize(Team& team);
  bool ascend(double tolerance, Team& team);
  bool has_no_maximum() const;
  double widen();
  double partway() const;
  void publish();
  void em_steps(Likelihood& likelihood, Estimate& point, int count, bool bold);
  bool certify();
  void report(const Buffer<double>& times);
  double table_gap(const Likelihood& likelihood, const Estimate& point) const {
    return table_.gap(point.table.data(), likelihood.table_slopes().data());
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
