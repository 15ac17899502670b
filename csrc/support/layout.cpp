#include "support/layout.hpp"

#include <numeric>
#include <utility>
#include <vector>

#include "support/ends.hpp"
#include "support/ranks.hpp"
#include "support/sort.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 15;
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
  ends.raise_floor(team);
  return rank_sorted(ends, sort_endpoints(ends, sample(), stride, team), layout, team);
}

// Ranks the first cut of each split row, and orders the rows by first entry and then by that cut.
// Passes over them then read memory in a few streams, and loop alike for long spells.
void order_splits(const FirstCuts& first_cuts, std::size_t n_entries, Layout& layout, Team& team) {
  const std::size_t n = layout.split.size();
  std::vector<std::size_t> next(n_entries + 1, 0);
  for (std::size_t i = 0; i < n; ++i) ++next[first_cuts[i].entry + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  FirstCuts cuts(n);
  for (std::size_t i = 0; i < n; ++i) cuts[next[first_cuts[i].entry]++] = first_cuts[i];

  Buffer<Layout::Split> split(n);
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) split[i] = layout.split[cuts[i].split];
  });
  for (Index i = 0, first = 0; i < n; ++i) {
    cuts[i].split = std::exchange(split[i].first, first);  // now the old place of its pieces
    split[i].last = first += split[i].last - cuts[i].split;
  }
  Buffer<Piece> pieces(layout.pieces.size());
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      Piece* out = &pieces[split[i].first];
      const Piece* old = &layout.pieces[cuts[i].split];
      for (Index k = 0; k < split[i].last - split[i].first; ++k) out[k] = old[k];
      out[0].hi = out[1].lo = cuts[i].rank;
    }
  });
  layout.split.swap(split);
  layout.pieces.swap(pieces);
}

}  // namespace

Layout lay_out(const Rows& rows, const RecallTable& table, Team& team) {
  Layout layout;
  order_splits(rank(Ends(rows, table, layout, team), layout, team), table.size(), layout, team);
  return layout;
}

}  // namespace recallsurv
