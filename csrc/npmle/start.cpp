#include "npmle/start.hpp"

#include <algorithm>
#include <cmath>

#include "base/isotonic.hpp"
#include "threads/partial_sums.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kMaxCopies = 4;

}  // namespace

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

void initial_cells(const Problem& problem, Buffer<Index>& cells, Team& team) {
  const auto n = static_cast<Index>(problem.n_cells);
  // latest[hi]: some interval that ends at node hi needs a cell from this one on. A maximum does
  // not depend on the order, so each of a few workers may take any rows.
  const std::size_t parts = std::min(
      {count_parts(problem.runs.size() + problem.pieces.size()), team.workers(), kMaxCopies});
  std::vector<Buffer<Index>> copies(parts);
  team.run(parts, [&](std::size_t part, std::size_t) {
    Index* latest = renew(copies[part], n + 1);
    std::fill_n(latest, n + 1, 0);
    const auto need = [&](const auto& rows) {
      for (std::size_t i = part * rows.size() / parts, end = (part + 1) * rows.size() / parts;
           i < end; ++i) {
        latest[rows[i].hi] = std::max(latest[rows[i].hi], rows[i].lo + 1);
      }
    };
    need(problem.runs);
    need(problem.pieces);
  });
  Index* latest = copies[0].data();
  for (std::size_t part = 1; part < parts; ++part) {
    each(team, n + 1, [=, other = copies[part].data()](std::size_t j) {
      latest[j] = std::max(latest[j], other[j]);
    });
  }
  // Without exact times the solution has about as many cells as the cube root of the rows.
  const auto stride = static_cast<Index>(1 + std::cbrt(static_cast<double>(n) * n) / 4);
  const double* single = problem.single.data();
  // Each part keeps its last cell, which the next can then count on.
  select_in_parts(team, n, cells, [=](std::size_t begin, std::size_t end, Index* out) {
    Index count = 0, after_last = static_cast<Index>(begin);
    for (Index j = after_last; j < end; ++j) {
      const Index keep = Index{single[j] > 0} | Index{latest[j + 1] > after_last} |
                         Index{j + 1 - after_last >= stride} | Index{j == 0} | Index{j + 1 == end};
      out[count] = j;
      count += keep;
      after_last = std::max(after_last, keep * (j + 1));
    }
    return count;
  });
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

std::vector<double> initial_table(const Problem& problem, const RecallTable& table, Team& team) {
  std::vector<double> counts = problem.entry_weight, values(table.size());
  const Partition parts(problem.mixtures.size(),
                        PartialSums::count_parts(problem.pieces.size(), counts.size()));
  const auto add_part = [&](std::size_t part, const auto& sums) {
    for (std::size_t i = parts.begin(part), end = parts.end(part); i < end; ++i) {
      const Problem::Mixture row = problem.mixtures[i];
      const Piece *first = &problem.pieces[row.first], *last = first + (row.last - row.first);
      Index cells = 0;
      for (const Piece* piece = first; piece != last; ++piece) cells += piece->hi - piece->lo;
      const double per_cell = row.weight / cells;
      for (; first != last; ++first) sums[0][first->entry] += per_cell * (first->hi - first->lo);
    }
  };
  PartialSums().add(team, parts.size(), {{counts.data(), counts.size()}}, add_part);
  table.fit_counts(counts.data(), values.data());
  return values;
}

}  // namespace recallsurv
