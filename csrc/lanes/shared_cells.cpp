#include "lanes/shared_cells.hpp"

#include <algorithm>
#include <tuple>

namespace recallsurv {
namespace {

// Fewer cells than this are quick one at a time, and more outgrow single precision.
constexpr std::size_t kLeastCells = 400, kMostCells = 20000;
// With mixtures the maximum need not be unique, and which is found then depends on the start. That
// is common with few cells, or with table entries that are tied or given, and rare otherwise.
constexpr std::size_t kLeastCellsWithMixtures = 1000;
constexpr std::size_t kMostRowsPerCell = 10, kMostCellsPerSingle = 4;

}  // namespace

std::optional<SharedCells> find_shared_cells(const Layout& layout, const RecallTable& table,
                                             Team& team) {
  const std::size_t n_rows = layout.plain.size() + layout.split.size();
  if (!layout.limits.empty() || n_rows > kMostRowsPerCell * kMostCells) return std::nullopt;
  ProblemBuilder builder;
  Problem problem;
  if (!builder.build(layout, nullptr, table, problem, team).empty()) return std::nullopt;
  const std::size_t n = problem.n_cells;
  const auto singles = static_cast<std::size_t>(
      std::count_if(problem.single.begin(), problem.single.end(), [](double w) { return w > 0; }));
  if (n < kLeastCells || n > kMostCells || n_rows > kMostRowsPerCell * n ||
      n > kMostCellsPerSingle * singles) {
    return std::nullopt;
  }
  if (!layout.split.empty() && !(table.unconstrained() && n >= kLeastCellsWithMixtures)) {
    return std::nullopt;
  }

  SharedCells shared;
  shared.n_entries = table.size();
  for (const ProblemBuilder::Cell cell : builder.cells()) shared.ends.push_back(cell.hi);
  std::vector<Layout::Plain> plain;
  std::vector<Index> mixed;
  for (const Layout::Plain& row : layout.plain) {
    plain.push_back({builder.node_at(row.lo), builder.node_at(row.hi), row.entry, row.row});
  }
  for (const Layout::Split& row : layout.split) {
    const auto first = static_cast<Index>(shared.pieces.size());
    for (Index i = row.first; i < row.last; ++i) {
      const Piece ranks = layout.pieces[i];
      const Piece piece{builder.node_at(ranks.lo), builder.node_at(ranks.hi), ranks.entry};
      if (piece.lo < piece.hi && table.possible(piece.entry)) shared.pieces.push_back(piece);
    }
    shared.mixtures.push_back({first, static_cast<Index>(shared.pieces.size())});
    mixed.push_back(row.row);
  }

  const auto open = [&](const Layout::Plain& row) { return row.lo == 0 || row.hi == n; };
  std::sort(plain.begin(), plain.end(), [&](const auto& a, const auto& b) {
    return std::tuple(open(a), a.lo, a.hi, a.row) < std::tuple(open(b), b.lo, b.hi, b.row);
  });
  for (const Layout::Plain& row : plain) {
    const bool single = row.hi - row.lo == 1;
    if (!single && (shared.runs.empty() || shared.runs.back().lo != row.lo ||
                    shared.runs.back().hi != row.hi)) {
      shared.runs.push_back({row.lo, row.hi});
      shared.n_closed += !open(row);
    }
    shared.rows.push_back(
        {row.row, single ? row.lo : static_cast<Index>(shared.first_mixture() - 1)});
  }
  for (std::size_t m = 0; m < mixed.size(); ++m) {
    shared.rows.push_back({mixed[m], static_cast<Index>(shared.first_mixture() + m)});
  }
  for (const Layout::Plain& row : plain) {
    if (row.entry >= table.size()) continue;
    shared.entries.push_back({row.row, static_cast<Index>(shared.first_entry() + row.entry)});
  }
  return shared;
}

}  // namespace recallsurv
