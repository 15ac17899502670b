#include "support/truncated.hpp"

#include <algorithm>
#include <iterator>
#include <limits>

namespace recallsurv {
namespace {

// The last time that no event can have. Rows with an age at interview have none before birth, nor
// at birth unless one says so. A start or an entry up to then is as good as an open one.
double last_impossible(const Rows& rows) {
  if (!rows.age) return -kInf;
  const bool at_birth =
      std::any_of(rows.upper, rows.upper + rows.size, [](double t) { return t <= 0; });
  return at_birth ? -std::numeric_limits<double>::min() : 0;
}

bool fills_limits(const Rows& rows, std::size_t i, double before) {
  return rows.lower[i] <= std::max(rows.entry[i], before) && rows.upper[i] == rows.limit[i] &&
         rows.lower[i] < rows.upper[i];
}

// Row n + i has the limits of row i for its window, so that one sort ranks both.
Layout lay_out_twice(const Rows& rows, double before, const RecallTable& table, Team& team) {
  const std::size_t n = rows.size;
  Rows twice;
  twice.size = 2 * n;
  Buffer<double> columns[std::size(kRowColumns)];
  Buffer<double>* next = columns;
  const auto join = [&](const double* first, const double* second) {
    next->resize(2 * n);
    std::copy_n(second, n, std::copy_n(first, n, next->data()));
    return next++->data();
  };
  double *lower = join(rows.lower, rows.entry), *upper = join(rows.upper, rows.limit);
  twice.lower = lower;
  twice.upper = upper;
  Buffer<std::uint8_t> labels;
  if (table.size() > 0) {
    labels.assign(2 * n, kNotYet);
    std::copy_n(rows.label, n, labels.data());
    twice.label = labels.data();
    for (const RowColumn& column : kRowColumns) {
      const double* values = rows.*column.values;
      if (!values || twice.*column.values || values == rows.entry || values == rows.limit) continue;
      twice.*column.values = join(values, values);
    }
  }
  for (std::size_t i = 0; i < n; ++i) {
    if (lower[i] <= before) lower[i] = -kInf;
    if (lower[n + i] <= before) lower[n + i] = -kInf;
    if (!fills_limits(rows, i, before) || (twice.label && labels[i] != kNotYet)) continue;
    lower[i] = lower[n + i] = -kInf;
    upper[i] = upper[n + i] = kInf;
  }
  return lay_out(twice, table, team);
}

}  // namespace

Layout lay_out_with_limits(const Rows& rows, const RecallTable& table, Team& team) {
  if (!rows.entry || !rows.limit) return lay_out(rows, table, team);
  const double before = last_impossible(rows);
  Layout layout = lay_out_twice(rows, before, table, team);
  const auto n = static_cast<Index>(rows.size), top = static_cast<Index>(layout.times.size() - 1);
  // The earliest start may have both of the first two ranks.
  const Index lowest = layout.times[1] == layout.times[0];

  enum : std::uint8_t { kAbsent, kUnlimited, kFactorOnly, kLimited };
  Buffer<std::uint8_t> state(n, kAbsent);
  for (const Layout::Split& row : layout.split) state[row.row] = kUnlimited;
  for (const Layout::Plain& row : layout.plain) {
    if (row.row >= n) continue;
    state[row.row] =
        row.entry < table.size() && fills_limits(rows, row.row, before) ? kFactorOnly : kUnlimited;
  }
  layout.limits.reserve(n);
  std::size_t kept = 0;
  for (Layout::Plain row : layout.plain) {
    if (row.lo <= lowest) row.lo = 0;
    if (row.row < n) {
      if (row.entry < table.size() && state[row.row] == kFactorOnly) row.lo = 0, row.hi = top;
      layout.plain[kept++] = row;
    } else if (state[row.row -= n] == kUnlimited) {
      state[row.row] = kLimited;
      layout.limits.push_back(row);
    }
  }
  layout.plain.resize(kept);
  for (Index i = 0; i < n; ++i) {
    if (state[i] == kUnlimited || state[i] == kFactorOnly) layout.limits.push_back({0, top, 0, i});
  }
  return layout;
}

}  // namespace recallsurv
