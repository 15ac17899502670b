#include "support/layout.hpp"

#include <utility>
#include <vector>

#include "support/ends.hpp"
#include "support/ranks.hpp"
#include "support/sort.hpp"
#include "threads/partition.hpp"

namespace recallsurv {
namespace {

// A sample of the ends chooses how to rank them, unless they are so few that any way is quick.
constexpr std::size_t kSample = 1024, kLeastStride = 8;

FirstCuts rank(Ends ends, Layout& layout, Team& team) {
  const std::size_t stride = (ends.rows().size + layout.pieces.size()) / kSample;
  const auto sample = [&] {
    return stride < kLeastStride ? std::vector<double>() : ends.sample(stride);
  };
  if (looks_tied(sample())) {
    if (std::optional<FirstCuts> cuts = rank_tied(ends, layout, team)) return std::move(*cuts);
  }
  ends.find_floor(team);
  return rank_sorted(ends, sort_endpoints(ends, sample(), stride, team), layout, team);
}

// Ranks the first cut of each split row, and orders the rows by first entry and then by that cut.
// Passes over them then read memory in a few streams, and loop alike for long spells.
void order_splits(const FirstCuts& first_cuts, std::size_t n_entries, Layout& layout, Team& team) {
  struct Place {
    Index split = 0, piece = 0;
  };
  const std::size_t n = layout.split.size();
  const Partition parts(n, count_parts(layout.pieces.size()));
  Buffer<Layout::Split> by_cut(n);
  std::vector<std::vector<Place>> next(parts.size());
  team.run(parts.size(), [&](std::size_t s, std::size_t) {
    next[s].resize(n_entries);
    for (std::size_t i = parts.begin(s), end = parts.end(s); i < end; ++i) {
      if (i + kLookAhead < end) prefetch(&layout.split[first_cuts[i + kLookAhead].split]);
      const Layout::Split row = by_cut[i] = layout.split[first_cuts[i].split];
      Place& count = next[s][first_cuts[i].entry];
      count = {count.split + 1, count.piece + row.last - row.first};
    }
  });
  Place place;
  for (std::size_t e = 0; e < n_entries; ++e) {
    for (std::vector<Place>& own : next) {
      const Place count = std::exchange(own[e], place);
      place = {place.split + count.split, place.piece + count.piece};
    }
  }
  Buffer<Piece> pieces(layout.pieces.size());
  team.run(parts.size(), [&](std::size_t s, std::size_t) {
    for (std::size_t i = parts.begin(s), end = parts.end(s); i < end; ++i) {
      if (i + kLookAhead < end) prefetch(&layout.pieces[by_cut[i + kLookAhead].first]);
      const Layout::Split row = by_cut[i];
      const Index count = row.last - row.first;
      Place& own = next[s][first_cuts[i].entry];
      const Place at = std::exchange(own, {own.split + 1, own.piece + count});
      layout.split[at.split] = {at.piece, at.piece + count, row.row};
      Piece* out = &pieces[at.piece];
      const Piece* old = &layout.pieces[row.first];
      for (Index k = 0; k < count; ++k) out[k] = old[k];
      out[0].hi = out[1].lo = first_cuts[i].rank;
    }
  });
  layout.pieces.swap(pieces);
}

}  // namespace

Layout lay_out(const Rows& rows, const RecallTable& table, Team& team) {
  Layout layout;
  order_splits(rank(Ends(rows, table, layout, team), layout, team), table.size(), layout, team);
  return layout;
}

}  // namespace recallsurv
