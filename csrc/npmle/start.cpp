#include "npmle/start.hpp"

#include <algorithm>
#include <cmath>

#include "base/isotonic.hpp"

namespace recallsurv {

bool is_current_status(const Problem& problem) {
  if (problem.truncated || !problem.runs.empty() || !problem.mixtures.empty()) return false;
  for (std::size_t j = 1; j + 1 < problem.n_cells; ++j) {
    if (problem.single[j] > 0) return false;
  }
  return true;
}

void solve_current_status(const Problem& problem, Buffer<double>& mass) {
  const std::size_t n = problem.n_cells;
  Buffer<double> occurred = problem.below, pending = problem.above, cdf(n + 1);
  occurred[1] += problem.single[0];
  pending[n - 1] += problem.single[n - 1];
  isotonic_proportions(&occurred[1], &pending[1], n - 1, &cdf[1]);
  cdf[0] = 0;
  cdf[n] = 1;
  renew(mass, n);
  for (std::size_t j = 0; j < n; ++j) mass[j] = std::max(cdf[j + 1] - cdf[j], 0.0);
}

void initial_cells(const Problem& problem, Buffer<Index>& cells) {
  const auto n = static_cast<Index>(problem.n_cells);
  // latest[hi]: some interval that ends at node hi needs a cell from this one on.
  Buffer<Index> latest(n + 1, 0);
  const auto need = [&](Index lo, Index hi) { latest[hi] = std::max(latest[hi], lo + 1); };
  for (const Problem::Run& run : problem.runs) need(run.lo, run.hi);
  for (const Piece& piece : problem.pieces) need(piece.lo, piece.hi);
  // Without exact times the solution has about as many cells as the cube root of the rows.
  const auto stride = static_cast<Index>(1 + std::cbrt(static_cast<double>(n) * n) / 4);
  Index* out = renew(cells, n);
  Index count = 0, after_last = 0;
  for (Index j = 0; j < n; ++j) {
    const Index keep = Index{problem.single[j] > 0} | Index{latest[j + 1] > after_last} |
                       Index{j + 1 - after_last >= stride} | Index{j == 0} | Index{j + 1 == n};
    out[count] = j;
    count += keep;
    after_last = std::max(after_last, keep * (j + 1));
  }
  cells.resize(count);
}

void initial_mass(const Problem& problem, Buffer<double>& mass) {
  const std::size_t n = problem.n_cells;
  double in_one_cell = 0;
  for (const double weight : problem.single) in_one_cell += weight;
  const double fraction = in_one_cell > 0 ? std::min(0.9, 2 * in_one_cell / problem.total) : 0;
  const double each = (1 - fraction) / static_cast<double>(n),
               scale = in_one_cell > 0 ? fraction / in_one_cell : 0;
  renew(mass, n);
  for (std::size_t j = 0; j < n; ++j) mass[j] = each + scale * problem.single[j];
}

std::vector<double> initial_table(const Problem& problem, const RecallTable& table) {
  std::vector<double> counts = problem.entry_weight, values(table.size());
  for (const Problem::Mixture& row : problem.mixtures) {
    const Piece *first = &problem.pieces[row.first], *last = first + (row.last - row.first);
    Index cells = 0;
    for (const Piece* piece = first; piece != last; ++piece) cells += piece->hi - piece->lo;
    const double fraction = row.weight / cells;
    for (; first != last; ++first) counts[first->entry] += fraction * (first->hi - first->lo);
  }
  table.fit_counts(counts.data(), values.data());
  return values;
}

}  // namespace recallsurv
