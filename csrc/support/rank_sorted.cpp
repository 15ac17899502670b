#include <algorithm>
#include <array>
#include <utility>

#include "support/ranks.hpp"
#include "support/ties.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 13;

// Numbers the distinct times, and sorts the endpoints by role: those of plain rows into
// `layout.plain`, the others into the result. `starts` gets the place of each role in either.
Buffer<Layout::Plain> rank(Buffer<Endpoint>& sorted, const Ends& ends, Layout& layout,
                           std::array<std::size_t, kRoles + 1>& starts, Team& team) {
  struct Counts {
    std::size_t ranks = 0;
    std::array<std::size_t, kRoles> roles{};
  };
  const Ties ties(sorted, ends);
  const std::size_t n_chunks = Team::count_chunks(sorted.size(), kChunk);
  std::vector<std::size_t> edges(n_chunks + 1, 0);
  for (std::size_t c = 1; c <= n_chunks; ++c) {
    edges[c] = ties.boundary(std::max(c * kChunk, edges[c - 1]));
  }
  std::vector<Counts> counts(n_chunks);
  team.run(n_chunks, [&](std::size_t c, std::size_t) {
    Counts count;
    count.ranks =
        ties.join(edges[c], edges[c + 1], [&](const Endpoint& end) { ++count.roles[end.role]; });
    counts[c] = count;
  });

  std::size_t n_ranks = 1, place = 0;
  for (Counts& count : counts) n_ranks += std::exchange(count.ranks, n_ranks);
  for (std::size_t role = 0; role < kRoles; ++role) {
    if (role == kEnd) layout.plain.resize(std::exchange(place, 0));
    starts[role] = place;
    for (Counts& count : counts) place += std::exchange(count.roles[role], place);
  }
  starts[kRoles] = place;
  Buffer<Layout::Plain> others(place);
  layout.times.resize(n_ranks + 1);
  layout.times.back() = kInf;

  team.run(n_chunks, [&](std::size_t c, std::size_t) {
    Layout::Plain* out[kRoles];
    for (std::size_t role = 0; role < kRoles; ++role) {
      out[role] = (role < kEnd ? layout.plain : others).data() + counts[c].roles[role];
    }
    double* times = layout.times.data();
    // A point starts a rank earlier, and an open end is the first or the last rank.
    Index back[kRoles] = {}, keep[kRoles], least[kRoles] = {};
    std::fill_n(keep, kRoles, ~Index{0});
    back[kPoint] = 1;
    keep[kOnlyEnd] = 0;
    least[kOnlyStart] = static_cast<Index>(n_ranks);
    auto here = static_cast<Index>(counts[c].ranks - 1);
    for (const Endpoint *at = sorted.data() + edges[c], *stop = sorted.data() + edges[c + 1];
         at != stop; ++at) {
      const std::size_t role = at->role;
      const Index step = at->step;
      here += step;
      times[here - step / 2] = times[here] = at->time;
      *out[role]++ = {(here - back[role]) & keep[role], std::max(here, least[role]), at->entry,
                      at->owner};
    }
  });
  return others;
}

}  // namespace

FirstCuts rank_sorted(const Ends& ends, Buffer<Endpoint> sorted, Layout& layout, Team& team) {
  std::array<std::size_t, kRoles + 1> starts;
  const Buffer<Layout::Plain> others = rank(sorted, ends, layout, starts, team);
  release(sorted);
  layout.times.front() = ends.floor();

  // Hand each remaining rank to the row or piece that it belongs to.
  const auto each = [&](const Layout::Plain* first, std::size_t count, auto visit) {
    team.run_chunks(count, kChunk, [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) visit(first[i], i);
    });
  };
  const auto each_other = [&](Role role, auto visit) {
    each(others.data() + starts[role], starts[role + 1] - starts[role], visit);
  };
  Buffer<Index> end_rank(ends.rows().size);
  Layout::Plain* closed = layout.plain.data() + starts[kStart];
  Piece* pieces = layout.pieces.data();
  const std::size_t n_closed = layout.plain.size() - starts[kStart];
  const auto later = [&](const Layout::Plain* row, std::size_t i) {
    return &end_rank[row[i + kLookAhead < n_closed ? kLookAhead : 0].row];
  };
  each_other(kEnd, [&](auto& end, std::size_t i) {
    prefetch(later(&end, i));
    end_rank[end.row] = end.hi;
  });
  each(closed, n_closed, [&](auto& start, std::size_t i) {
    prefetch(later(&start, i));
    closed[i].hi = end_rank[start.row];
  });
  each_other(kPieceStart, [&](auto& start, std::size_t) { pieces[start.row].lo = start.lo; });
  each_other(kPieceEnd, [&](auto& end, std::size_t) { pieces[end.row].hi = end.hi; });
  each_other(kCut,
             [&](auto& cut, std::size_t) { pieces[cut.row].hi = pieces[cut.row + 1].lo = cut.hi; });
  FirstCuts cuts(layout.split.size());
  each_other(kFirstCut, [&](auto& cut, std::size_t i) { cuts[i] = {cut.hi, cut.entry, cut.row}; });
  return cuts;
}

}  // namespace recallsurv
