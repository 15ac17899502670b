// The likelihood of weighted rows as a function of the masses of consecutive cells.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "support/layout.hpp"
#include "support/node_map.hpp"

namespace recallsurv {

// Cell j lies between nodes j and j + 1; an interval (lo, hi] holds the cells lo .. hi - 1.
// The log-likelihood is the sum, over every field below, of weight x log(probability).
struct Problem {
  // A row whose interval is a run of consecutive cells.
  struct Run {
    Index lo, hi;
    double weight;
  };
  // The probability is the sum over pieces[first .. last) of table entry x mass.
  struct Mixture {
    Index first, last;
    double weight;
  };

  std::size_t n_cells = 0;
  std::size_t n_pieces = 0;  // of the recall table
  double total = 0;          // the weight of all rows
  Buffer<double> single;     // [j]: rows whose interval is cell j alone
  Buffer<double> below;      // [j]: rows whose interval is every cell before node j
  Buffer<double> above;      // [j]: rows whose interval is every cell after node j
  Buffer<Run> runs;          // all other rows within one recall piece, mostly in order of `lo`
  Buffer<Mixture> mixtures;
  Buffer<Piece> pieces;
  std::vector<double> entry_weight;  // the recall factors of the rows that are not mixtures

  // Truncation subtracts the log-likelihood of a second problem, whose intervals are the limits.
  enum Sides { kNeither, kLeft, kRight, kBoth };
  Sides truncated = kNeither;
  std::unique_ptr<Problem> limits;  // meaningful only if truncated
  double lightest = 0;              // the least weight of a row
  // The rest is for truncation on one side.
  Buffer<double> survivors;  // [j]: rows that came under observation by cell j and outlasted it
  bool concave = false;      // in the increments of the cumulative hazard, as without mixtures

  bool one_sided() const { return truncated == kLeft || truncated == kRight; }
};

// Calls visit(lo, hi, weight) for every row; a mixture counts from its first cell to its last.
template <class Visit>
void each_interval(const Problem& problem, Visit visit) {
  const auto n = static_cast<Index>(problem.n_cells);
  for (Index j = 0; j < n; ++j) {
    if (problem.single[j] > 0) visit(j, j + 1, problem.single[j]);
    if (problem.below[j] > 0) visit(Index{0}, j, problem.below[j]);
    if (problem.above[j] > 0) visit(j, n, problem.above[j]);
  }
  for (const Problem::Run& run : problem.runs) visit(run.lo, run.hi, run.weight);
  for (const Problem::Mixture& row : problem.mixtures) {
    visit(problem.pieces[row.first].lo, problem.pieces[row.last - 1].hi, row.weight);
  }
}

// Builds problems, merging the rows that come out the same. Keeps its memory between uses.
class ProblemBuilder {
 public:
  // The innermost (Turnbull) intervals of the rows with positive weight, and those rows on them.
  // Under truncation a cell may also start at an upper limit and end at an entry (Frydman 1994,
  // Journal of the Royal Statistical Society B).
  // Returns the rows that the table gives no chance; if there are any, nothing is built.
  std::vector<Index> build(const Layout& layout, const double* weights, const RecallTable& table,
                           Problem& problem, Team& team);

  // The cells of the last problem built, as ranks of its layout.
  struct Cell {
    Index lo, hi;
  };
  const Buffer<Cell>& cells() const { return cells_; }
  // How many of them end by `rank`. It holds only until a `restrict`.
  Index node_at(Index rank) const { return nodes_.view()[rank]; }

  // `whole` with mass allowed only in the cells `kept`, which must leave every row some.
  void restrict(const Problem& whole, const Buffer<Index>& kept, Problem& part, Team& team);

  // Frees what only `build` needs.
  void shrink();

 private:
  void add_limits(const Layout& layout, const double* weights, Problem& problem, Team& team);
  void drop_uncovered_cells(Problem& problem, Team& team);
  void restrict_rows(const Problem& whole, const Buffer<Index>& kept, Problem& part, Team& team);

  Buffer<Cell> cells_;
  NodeMap nodes_;
  Buffer<Problem::Run> drawn_;  // the plain rows that have weight
};

struct Cells {
  Buffer<double> lower, upper;
};

// The innermost intervals, as times.
Cells innermost_cells(const Rows& rows, const double* weights, const RecallTable& table,
                      Team& team);

}  // namespace recallsurv
