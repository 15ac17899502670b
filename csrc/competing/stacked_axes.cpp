#include "competing/stacked_axes.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 18;
constexpr double kQuantileTolerance = 1e-8;  // as in CompetingFit.quantile

}  // namespace

StackedAxes::StackedAxes(const Rows& rows, const std::int32_t* causes, Index n_causes,
                         const RecallTable& table, Team& team)
    : table_(table.with_certain_label()),
      n_causes_(n_causes),
      n_entries_(static_cast<Index>(table.size())) {
  Layout layout = lay_out(rows, table, team);
  times_ = std::move(layout.times);
  top_ = static_cast<Index>(times_.size() - 1);
  if (std::max<std::size_t>(top_, rows.size + layout.pieces.size()) * n_causes > ~Index{0} - 4) {
    throw std::length_error("the rows and causes have more than four billion ends");
  }
  for (std::size_t i = 0; i < rows.size; ++i) {
    any_unknown_ |= causes[i] == kNoCause && rows.upper[i] < kInf;
  }
  stacked_.plain.reserve(layout.plain.size());
  for (std::size_t i = 0; i < layout.plain.size(); ++i) {
    if (i % kChunk == 0) team.checkpoint();
    if (i + kLookAhead < layout.plain.size()) prefetch(causes + layout.plain[i + kLookAhead].row);
    const Layout::Plain row = layout.plain[i];
    const Piece piece{row.lo, row.hi, row.entry};
    const std::int32_t cause = row.hi == top_ ? kNoCause : causes[row.row];
    if (cause == kNoCause || any_unknown_) {
      add_row(&piece, &piece + 1, row.row, cause);
    } else {
      const Piece placed = on_axis(static_cast<Index>(cause), piece);
      stacked_.plain.push_back({placed.lo, placed.hi, row.entry, row.row});
    }
  }
  for (const Layout::Split& row : layout.split) {
    add_row(&layout.pieces[row.first], layout.pieces.data() + row.last, row.row, causes[row.row]);
  }
  layout = Layout{};
  team.checkpoint();
  stacked_.times.resize(std::size_t{top_} * n_causes + 1);
  std::iota(stacked_.times.begin(), stacked_.times.end(), 0.0);
  order_plain();
}

Piece StackedAxes::on_axis(Index cause, Piece piece) const {
  if (cause % 2 == 0) return {cause * top_ + piece.lo, cause * top_ + piece.hi, piece.entry};
  return {(cause + 1) * top_ - piece.hi, (cause + 1) * top_ - piece.lo, piece.entry};
}

void StackedAxes::add_row(const Piece* piece, const Piece* end, Index row, std::int32_t cause) {
  Buffer<Piece>& pieces = stacked_.pieces;
  const auto first = static_cast<Index>(pieces.size());
  for (; piece != end; ++piece) {
    if (cause != kNoCause) {
      pieces.push_back(on_axis(static_cast<Index>(cause), *piece));
      if (any_unknown_) known_.push_back({pieces.back().lo, pieces.back().hi, 0, row});
      continue;
    }
    for (Index k = 0; k < n_causes_; ++k) {
      if (k % 2 == 1 && piece->hi == top_) {
        pieces.back().hi = on_axis(k, *piece).hi;
      } else {
        pieces.push_back(on_axis(k, *piece));
      }
    }
  }
  if (pieces.size() > first + 1) {
    stacked_.split.push_back({first, static_cast<Index>(pieces.size()), row});
    return;
  }
  stacked_.plain.push_back({pieces.back().lo, pieces.back().hi, pieces.back().entry, row});
  pieces.pop_back();
}

// Equal intervals are merged only if they come in order of `lo`.
void StackedAxes::order_plain() {
  Buffer<Index> next(stacked_.times.size() + 1, 0);
  for (const Layout::Plain& row : stacked_.plain) ++next[row.lo + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  Buffer<Layout::Plain> ordered(stacked_.plain.size());
  for (const Layout::Plain& row : stacked_.plain) ordered[next[row.lo]++] = row;
  stacked_.plain.swap(ordered);
}

std::vector<CauseCell> StackedAxes::cells(const NpmleFit& fit, const double* weights) const {
  Buffer<Index> covering(any_unknown_ ? std::size_t{top_} * n_causes_ + 1 : 0, 0);
  for (const Layout::Plain& row : known_) {
    if (weight_of(weights, row.row) > 0) ++covering[row.lo], --covering[row.hi];
  }
  std::partial_sum(covering.begin(), covering.end(), covering.begin());

  std::vector<CauseCell> cells;
  cells.reserve(fit.mass.size());
  for (std::size_t j = 0; j < fit.mass.size(); ++j) {
    const auto lo = static_cast<Index>(fit.lower[j]), hi = static_cast<Index>(fit.upper[j]);
    const Index axis = lo / top_, from = lo - axis * top_, to = std::min(hi - axis * top_, top_);
    const bool forward = axis % 2 == 0;
    const double lower = times_[forward ? from : top_ - to],
                 upper = times_[forward ? to : top_ - from];
    const bool has_cause = upper < kInf && (!any_unknown_ || covering[lo] > 0);
    cells.push_back(
        {lower, upper, fit.mass[j], has_cause ? static_cast<std::int32_t>(axis) : kNoCause});
  }
  std::stable_sort(cells.begin(), cells.end(), [](const CauseCell& a, const CauseCell& b) {
    return a.upper != b.upper   ? a.upper < b.upper
           : a.cause != b.cause ? a.cause < b.cause
                                : a.lower < b.lower;
  });
  // The copies of a cell without a cause, one on each axis, are one cell.
  std::size_t count = 0;
  for (const CauseCell& cell : cells) {
    CauseCell* last = count > 0 ? &cells[count - 1] : nullptr;
    if (last && last->cause == cell.cause && last->lower == cell.lower &&
        last->upper == cell.upper) {
      last->mass += cell.mass;
    } else {
      cells[count++] = cell;
    }
  }
  cells.resize(count);
  return cells;
}

bool StackedAxes::summarize(const NpmleFit& fit, const double* weights,
                            const std::vector<double>& times,
                            const std::vector<double>& probabilities, double after,
                            double* out) const {
  std::vector<CauseCell> found = cells(fit, weights);
  if (after > -kInf) {
    const auto later = [&](const CauseCell& cell) { return cell.upper > after; };
    found.erase(found.begin(), std::find_if(found.begin(), found.end(), later));
    if (found.empty()) return false;
    double left = 0;
    for (const CauseCell& cell : found) left += cell.mass;
    for (CauseCell& cell : found) cell.mass /= left;
  }
  const std::size_t n = found.size();
  double *quantiles = out + times.size(), *incidence = quantiles + probabilities.size();
  std::vector<double> by_cause(n_causes_, 0.0);
  double below = 0;
  for (std::size_t i = 0, j = 0; i < times.size(); ++i) {
    for (; j < n && found[j].upper <= times[i]; ++j) {
      below += found[j].mass;
      if (found[j].cause != kNoCause) by_cause[found[j].cause] += found[j].mass;
    }
    out[i] = j == n ? 1 : std::min(below, 1.0);
    for (Index k = 0; k < n_causes_; ++k) incidence[k * times.size() + i] = by_cause[k];
  }
  below = found[0].mass;
  for (std::size_t i = 0, j = 0; i < probabilities.size(); ++i) {
    while (j + 1 < n && below < probabilities[i] - kQuantileTolerance) below += found[++j].mass;
    quantiles[i] = found[j].upper;
  }
  std::copy_n(fit.table.begin(), n_entries_, incidence + n_causes_ * times.size());
  return true;
}

}  // namespace recallsurv
