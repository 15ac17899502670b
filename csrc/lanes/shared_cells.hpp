// One set of cells for every resample of a layout. Each cell of a resample holds at least one cell
// of all the rows, so those can carry the mass of any resample.
#pragma once

#include <optional>
#include <vector>

#include "support/problem.hpp"

namespace recallsurv {

// The log-likelihood is a sum of terms, whose weights are listed in the order of these fields: a
// term for each cell alone, each run, each mixture, and each table entry.
struct SharedCells {
  struct Span {
    Index lo, hi;
  };
  std::vector<Index> ends;     // the rank at which each cell ends
  std::vector<Span> runs;      // of cells; after the first `n_closed`, each is open at one end
  std::vector<Span> mixtures;  // of `pieces`
  std::vector<Piece> pieces;
  std::size_t n_closed = 0, n_entries = 0;

  // A row adds its weight to a term, and to that of its table entry if it has one.
  struct Use {
    Index row, term;
  };
  std::vector<Use> rows, entries;

  std::size_t first_run() const { return ends.size(); }
  std::size_t first_mixture() const { return first_run() + runs.size(); }
  std::size_t first_entry() const { return first_mixture() + mixtures.size(); }
  std::size_t n_terms() const { return first_entry() + n_entries; }
};

// Empty unless resamples are best solved side by side on these cells. That takes many cells, of
// which a good part must have mass, as exact times give.
std::optional<SharedCells> find_shared_cells(const Layout& layout, const RecallTable& table,
                                             Team& team);

}  // namespace recallsurv
