#include "semiparametric/cohort.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "threads/passes.hpp"

namespace recallsurv::semiparametric {
namespace {

constexpr std::size_t kChunk = 1 << 16;

}  // namespace

Layout lay_out_windows(const Regression& model, Team& team) {
  Rows windows = model.rows;
  windows.entry = windows.limit = nullptr;
  return lay_out(windows, model.table, team);
}

std::size_t Cohort::place_of(const Layout& layout, double time) const {
  const Buffer<double>& times = layout.times;
  if (time <= times.front()) return time > -kInf;
  const auto rank = std::upper_bound(times.begin(), times.end(), time) - times.begin() - 1;
  return place(static_cast<Index>(rank)) + (stride_ > 1 && times[rank] < time);
}

// Leaves places where the nodes will be, and marks those at which an interval starts or ends.
void Cohort::list_rows(const Regression& model, const Layout& layout, const double* weights,
                       Team& team) {
  const std::size_t most = layout.plain.size() + layout.split.size(), size = model.table.size();
  const double* entry = model.rows.entry;
  Cut* out = renew(cuts, most + layout.plain.size() + layout.pieces.size());
  renew(row, most);
  renew(weights_, weights ? most : 0);
  renew(entered, entry ? most : 0);
  const auto none = static_cast<Index>(model.n_entries());
  std::size_t n = 0, seen = 0;
  total = 0;
  n_pairs = 0;
  const auto add = [&](Index source, const Piece* piece, const Piece* end) {
    if (++seen % kChunk == 0) team.checkpoint();
    const double own = weight_of(weights, source);
    if (!(own > 0)) return;
    if (entry) {
      const bool unseen = entry[source] >= model.rows.lower[source] &&
                          model.rows.upper[source] == kInf && piece->entry >= size;
      if (unseen) return;  // censored at entry
      const std::size_t at = std::min(place_of(layout, entry[source]), place(piece->lo));
      entered[n] = static_cast<Index>(at);
      if (at > 0) flags_[at] |= kEnd;
    }
    row[n] = source;
    if (weights) weights_[n] = own;
    ++n;
    total += own;
    n_pairs += static_cast<std::size_t>((end - piece) * (end - piece + 1) / 2);
    const auto offset = static_cast<Index>(model.group ? model.group[source] * size : 0);
    for (; piece != end; ++piece) {
      const bool factor = piece->entry < size;
      *out++ = {static_cast<Index>(place(piece->lo)), factor ? offset + piece->entry : none};
      if (piece->lo == piece->hi || (factor && !model.table.possible(piece->entry))) continue;
      flags_[place(piece->lo)] |= kStart;
      flags_[place(piece->hi)] |= kEnd;
    }
    *out++ = {static_cast<Index>(place(end[-1].hi)), none};
  };
  for (const Layout::Plain& plain : layout.plain) {
    const Piece piece{plain.lo, plain.hi, plain.entry};
    add(plain.row, &piece, &piece + 1);
  }
  n_plain = n;
  split_cuts_.assign(1, static_cast<Index>(2 * n));
  for (const Layout::Split& split : layout.split) {
    add(split.row, layout.pieces.data() + split.first, layout.pieces.data() + split.last);
    if (n > this->size()) split_cuts_.push_back(static_cast<Index>(out - cuts.data()));
  }
  cuts.resize(out - cuts.data());
  in_split_row.assign(none + 1, 0);
  for (std::size_t c = 2 * n_plain; c < cuts.size(); ++c) in_split_row[cuts[c].entry] = 1;
  row.resize(n);
  weights_.resize(weights ? n : 0);
  entered.resize(entry ? n : 0);
}

// A cell is a start followed by an end with nothing between.
void Cohort::find_cells(const Layout& layout) {
  Index* nodes = renew(nodes_, flags_.size());
  const std::size_t most = std::min(flags_.size(), cuts.size() + 2) + 1;
  Buffer<Index> ends(2 * most);
  Index count = 0, start = 0, open = 0;
  for (Index at = 0; at < flags_.size(); ++at) {
    const Index starts_here = flags_[at] & kStart, ends_here = flags_[at] / kEnd;
    flags_[at] |= static_cast<std::uint8_t>(open * kOpen);
    ends[2 * count] = start;
    ends[2 * count + 1] = at;
    nodes[at] = count += open & ends_here;
    open = (open & ~ends_here) | starts_here;
    start = std::max(start, at * starts_here);
  }
  renew(lower, count);
  renew(upper, count);
  const int shift = stride_ > 1;
  for (std::size_t j = 0; j < count; ++j) {
    const Index lo = ends[2 * j], hi = ends[2 * j + 1];
    lower[j] = lo == 0 ? -kInf : layout.times[(lo >> shift) - 1];
    upper[j] = (hi & shift) ? kInf : layout.times[(hi >> shift) - 1];  // an entry will say
  }
}

void Cohort::find_absorbing() {
  const std::size_t top = n_cells();
  // Changes in the counts of rows that surely outlast a cell, that may, and that may end in it.
  Buffer<Index> sure(top + 1, 0), perhaps(top + 1, 0), inside(top + 1, 0);
  for (std::size_t i = 0; i < size(); ++i) {
    const Cut *first = &cuts[first_cut(i)], *last = &cuts[first_cut(i + 1) - 1];
    ++sure[entered[i]], --sure[first->node];
    ++perhaps[entered[i]], --perhaps[last[-1].node];
    ++inside[first->node], --inside[last->node];
  }
  for (Buffer<Index>* counts : {&sure, &perhaps, &inside}) {
    std::partial_sum(counts->begin(), counts->end(), counts->begin());
  }
  Buffer<std::uint8_t> removed(top, 0);
  may_absorb.assign(top, 0);
  for (std::size_t j = 0; j + 1 < top; ++j) {
    may_absorb[j] = sure[j] == 0;
    removed[j] = perhaps[j] == 0;
    if (removed[j] && inside[j] > 0) absorbing.push_back({lower[j], upper[j]});
  }
  remove(removed);
}

void Cohort::make_absorbing(Index cell) {
  const auto later = [&](const AbsorbingCell& gone) { return gone.upper > upper[cell]; };
  absorbing.insert(std::find_if(absorbing.begin(), absorbing.end(), later),
                   {lower[cell], upper[cell]});
  Buffer<std::uint8_t> removed(n_cells(), 0);
  removed[cell] = 1;
  remove(removed);
}

void Cohort::remove(const Buffer<std::uint8_t>& removed) {
  const std::size_t top = n_cells();
  Buffer<Index> kept(top + 1, 0);  // the cells that stay, before each node
  for (std::size_t j = 0; j < top; ++j) {
    lower[kept[j]] = lower[j];
    upper[kept[j]] = upper[j];
    may_absorb[kept[j]] = may_absorb[j];
    kept[j + 1] = kept[j] + !removed[j];
  }
  if (kept[top] == top) return;
  lower.resize(kept[top]);
  upper.resize(kept[top]);
  may_absorb.resize(kept[top]);
  for (std::size_t i = 0; i < size(); ++i) {
    const Index from = std::exchange(entered[i], kept[entered[i]]);
    for (std::size_t c = first_cut(i); c < first_cut(i + 1); ++c) {
      const Index node = cuts[c].node;
      cuts[c].node = kept[kept[node] - kept[from] < node - from ? top : node];
    }
  }
  for (Index& node : nodes_) node = kept[node];
}

void Cohort::build(const Regression& model, const Layout& layout, const double* weights,
                   Team& team) {
  const double* entry = model.rows.entry;
  stride_ = entry ? 2 : 1;
  const std::size_t top = place(static_cast<Index>(layout.times.size() - 1));
  if (top >= ~Index{0}) throw std::length_error("the rows have too many distinct times");
  std::fill_n(renew(flags_, top + 1), top + 1, 0);
  list_rows(model, layout, weights, team);
  // Odds, unlike hazards, depend on how many had the event before anyone entered.
  if (size() == 0 || (entry && model.odds)) flags_[0] |= kStart;
  flags_[top] |= kEnd;
  find_cells(layout);
  team.checkpoint();

  each(team, cuts.size(), [cut = cuts.data(), nodes = nodes_.data()](std::size_t c) {
    cut[c].node = nodes[cut[c].node];
  });
  for (std::size_t i = 0; i < entered.size(); ++i) {
    const Index node = entered[i] = nodes_[entered[i]];
    if (node > 0) upper[node - 1] = std::min(upper[node - 1], entry[row[i]]);
  }
  absorbing.clear();
  may_absorb.clear();
  if (entry && !model.odds) find_absorbing();
  design.build(model.columns, row, team);
}

Index Cohort::cell_for(const Layout& layout, double time) const {
  const std::size_t at = std::max<std::size_t>(place_of(layout, time), 1);
  const Index before = nodes_[at - 1];
  const Index cell = (flags_[at] & kOpen) || before == 0 ? before : before - 1;
  return std::min(cell, static_cast<Index>(n_cells() - 1));
}

void Cohort::shrink(bool for_scores) {
  if (!for_scores) release(row);
  release(flags_);
  release(nodes_);
}

}  // namespace recallsurv::semiparametric
