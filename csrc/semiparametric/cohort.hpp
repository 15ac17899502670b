// The weighted rows of a regression, on the cells where its baseline may rise.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "recall/table.hpp"
#include "semiparametric/design.hpp"
#include "support/layout.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

// With u = (cumulative baseline) x exp(columns . coefficients), survival is exp(-u) under
// proportional hazards and 1 / (1 + u) under proportional odds.
struct Regression {
  Rows rows;
  bool odds = false;
  std::vector<Column> columns;
  RecallTable table;
  // Each group of rows has its own values of the table. Null: all are in group 0.
  const Index* group = nullptr;
  std::size_t n_groups = 1;

  std::size_t n_entries() const { return n_groups * table.size(); }
  // The parameters beside the baseline: the coefficients, then any estimated entries.
  std::size_t n_others() const { return columns.size() + (table.estimated() ? n_entries() : 0); }
};

// The layout of the windows alone. `Cohort` places the times of entry among its ranks.
Layout lay_out_windows(const Regression& model, Team& team);

// Cell j lies between nodes j and j + 1. The cells are Turnbull's, with a time of entry as one
// more kind of end (Frydman 1994). Rows without weight, or that say nothing, are left out.
class Cohort {
 public:
  // A row is a run of cuts. Between one and the next it answers with an entry of the tables, or
  // with `n_entries()`, which stands for a factor of 1.
  struct Cut {
    Index node, entry;
  };

  // Keeps its memory between uses. The tables must give every row a chance.
  void build(const Regression& model, const Layout& layout, const double* weights, Team& team);
  // A cell that lies in every window which holds `time`. It needs the layout of `build`.
  Index cell_for(const Layout& layout, double time) const;
  void make_absorbing(Index cell);
  // Frees what only `build` and `cell_for` need, and the rows' places unless `for_scores`.
  void shrink(bool for_scores);

  std::size_t size() const { return n_plain + split_cuts_.size() - 1; }
  // Of each row, and one more.
  std::size_t first_cut(std::size_t i) const {
    return i < n_plain ? 2 * i : split_cuts_[i - n_plain];
  }
  std::size_t n_cells() const { return upper.size(); }
  double weight(std::size_t i) const { return weights_.empty() ? 1 : weights_[i]; }

  Buffer<double> lower, upper;  // of each cell
  // Under proportional hazards with delayed entry, a cell that nobody is known to outlast has an
  // infinite hazard: it is absorbing. It is left out, and the windows that hold it are open above.
  struct AbsorbingCell {
    double lower, upper;
  };
  std::vector<AbsorbingCell> absorbing;
  // The cells that only rows across a knot may have outlasted. The fit decides if they absorb.
  Buffer<std::uint8_t> may_absorb;
  double total = 0;         // the weight of the rows
  std::size_t n_plain = 0;  // the first rows, which have two cuts each
  std::size_t n_pairs = 0;  // of cuts within a row
  // The entries that answer some row across a knot.
  std::vector<std::uint8_t> in_split_row;
  Buffer<Cut> cuts;
  Buffer<Index> row;      // its place in the data
  Buffer<Index> entered;  // the node of its entry; empty without delayed entry
  Design design;

 private:
  enum Flag : std::uint8_t { kStart = 1, kEnd = 2, kOpen = 4 };

  // Places are ranks, with room before and between them for times of entry.
  std::size_t place(Index rank) const { return stride_ * (std::size_t{rank} + 1); }
  std::size_t place_of(const Layout& layout, double time) const;
  void list_rows(const Regression& model, const Layout& layout, const double* weights, Team& team);
  void find_cells(const Layout& layout);
  void find_absorbing();
  void remove(const Buffer<std::uint8_t>& removed);

  Buffer<double> weights_;          // empty if all are 1
  Buffer<Index> split_cuts_ = {0};  // the first cuts of the rows that are not plain
  std::size_t stride_ = 1;
  Buffer<std::uint8_t> flags_;
  Buffer<Index> nodes_;  // of each place
};

}  // namespace recallsurv::semiparametric
