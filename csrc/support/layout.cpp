#include "support/layout.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>
#include <vector>

#include "support/sort.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 15;

// The first four roles each stand for a plain row, and are its order in Layout::plain.
enum Role : std::uint16_t {
  kPoint,
  kOnlyEnd,
  kOnlyStart,
  kStart,
  kEnd,
  kPieceStart,
  kPieceEnd,
  kCut,       // ends one piece and starts the next
  kFirstCut,  // the same, but owned by the row and not by its first piece
  kRoles
};

struct Crossing {
  Index row;
  std::uint16_t nearest, farthest;  // recall pieces, by elapsed time
};

struct Chunk {
  EndpointRange endpoints;
  std::vector<Crossing> crossings;
  std::size_t n_pieces = 0;
};

// Lists the ends of the plain rows of a range, and sets aside the rows that cross knots. Kinds of
// row come in no order, so both ends are always written and the cursor moves past the finite ones.
Chunk list_plain(const Rows& rows, const RecallTable& table, std::size_t begin, std::size_t end,
                 Endpoint* out) {
  Chunk chunk;
  chunk.endpoints.begin = out;
  const std::vector<double>& knots = table.knots();
  for (std::size_t i = begin; i < end; ++i) {
    const double lower = rows.lower[i] + 0.0, upper = rows.upper[i] + 0.0;
    const auto row = static_cast<Index>(i);
    std::size_t entry = table.size();
    if (entry > 0) {
      const double age = rows.age[i], slack = kCutTolerance * age;
      const double least = age - upper + slack, most = age - std::max(lower, 0.0) - slack;
      std::uint16_t nearest = 0, farthest = 0;
      for (std::size_t l = 1; l < knots.size(); ++l) {
        nearest += knots[l] <= least;
        farthest += knots[l] < most;
      }
      const std::size_t first_entry = rows.label[i] * knots.size();  // past the end for kNotYet
      if (farthest > nearest && first_entry < entry) {
        chunk.crossings.push_back({row, nearest, farthest});
        chunk.n_pieces += farthest - nearest + 1;
        continue;
      }
      entry = std::min(entry, first_entry + nearest);
    }
    const unsigned has_start = lower > -kInf, has_end = upper < kInf, wide = lower != upper;
    const auto short_entry = static_cast<std::uint16_t>(entry);
    *out = {lower, row, short_entry, static_cast<std::uint16_t>(wide * (kOnlyStart + has_end))};
    out += has_start;
    *out = {upper, row, short_entry,
            static_cast<std::uint16_t>(kOnlyEnd + has_start * (kEnd - kOnlyEnd))};
    out += has_end & wide;
  }
  chunk.endpoints.end = out;
  return chunk;
}

// Writes a chunk's crossing rows from `split` on, and their pieces from `first` on, and lists
// their ends.
Endpoint* list_pieces(const Rows& rows, const RecallTable& table, const Chunk& chunk, Index split,
                      Index first, Layout& layout, Endpoint* out) {
  for (const Crossing& crossing : chunk.crossings) {
    const Index row = crossing.row;
    const std::size_t label_entry = rows.label[row] * table.pieces();
    if (rows.lower[row] > -kInf) *out++ = {rows.lower[row] + 0.0, first, 0, kPieceStart};
    layout.split[split] = {first, first + crossing.farthest - crossing.nearest + 1, row};
    for (std::size_t l = crossing.farthest; l > crossing.nearest; --l, ++first) {
      const auto entry = static_cast<std::uint16_t>(label_entry + l);
      const double cut = rows.age[row] - table.knots()[l];
      layout.pieces[first] = {0, 0, entry};
      *out++ = l == crossing.farthest ? Endpoint{cut, split++, entry, kFirstCut}
                                      : Endpoint{cut, first, entry, kCut};
    }
    layout.pieces[first] = {0, 0, static_cast<Index>(label_entry + crossing.nearest)};
    *out++ = {rows.upper[row], first++, 0, kPieceEnd};
  }
  return out;
}

// Sorted endpoints that count as one time. Given times are compared exactly; a cut joins any
// endpoint within rounding of it. `reach` is the largest knot that made a cut, or 0.
class Ties {
 public:
  Ties(const Buffer<Endpoint>& sorted, double reach) : sorted_(sorted), reach_(reach) {}

  // The first place from `at` on where a group is sure to start.
  std::size_t boundary(std::size_t at) const {
    while (at > 0 && at < sorted_.size() && close(sorted_[at - 1].time, sorted_[at].time)) ++at;
    return std::min(at, sorted_.size());
  }

  // Calls visit(first, last, time, has_point) for each group between two boundaries.
  template <class Visit>
  void each_group(std::size_t begin, std::size_t end, Visit visit) const {
    const Endpoint *at = sorted_.data() + begin, *stop = sorted_.data() + end;
    while (at != stop) {
      const Endpoint* first = at;
      double time = at->time;
      bool given = at->role < kCut, has_point = at->role == kPoint;
      for (++at; at != stop && close(at[-1].time, at->time); ++at) {
        if (at->role >= kCut) continue;
        if (given && at->time != time) break;
        time = at->time;
        given = true;
        has_point |= at->role == kPoint;
      }
      visit(first, at, time, has_point);
    }
  }

 private:
  bool close(double before, double after) const {
    return after - before <= kCutTolerance * (std::abs(after) + reach_);
  }

  const Buffer<Endpoint>& sorted_;
  double reach_;
};

// Numbers the distinct times, and sorts the endpoints by role: those of plain rows into
// `layout.plain`, the others into the result. `starts` gets the place of each role in either.
Buffer<Layout::Plain> rank(const Buffer<Endpoint>& sorted, double reach, Layout& layout,
                           std::array<std::size_t, kRoles + 1>& starts, Team& team) {
  struct Tally {
    std::size_t ranks = 0;
    std::array<std::size_t, kRoles> roles{};
  };
  const Ties ties(sorted, reach);
  const std::size_t n_chunks = Team::count_chunks(sorted.size(), kChunk);
  std::vector<std::size_t> edges(n_chunks + 1, 0);
  for (std::size_t c = 1; c <= n_chunks; ++c) {
    edges[c] = ties.boundary(std::max(c * kChunk, edges[c - 1]));
  }
  std::vector<Tally> tallies(n_chunks);
  team.run(n_chunks, [&](std::size_t c, std::size_t) {
    Tally tally;
    ties.each_group(edges[c], edges[c + 1], [&](auto at, auto last, double, bool has_point) {
      tally.ranks += 1 + has_point;
      for (; at != last; ++at) ++tally.roles[at->role];
    });
    tallies[c] = tally;
  });

  std::size_t n_ranks = 1, place = 0;
  for (Tally& tally : tallies) n_ranks += std::exchange(tally.ranks, n_ranks);
  for (std::size_t role = 0; role < kRoles; ++role) {
    if (role == kEnd) layout.plain.resize(std::exchange(place, 0));
    starts[role] = place;
    for (Tally& tally : tallies) place += std::exchange(tally.roles[role], place);
  }
  starts[kRoles] = place;
  Buffer<Layout::Plain> others(place);
  layout.times.resize(n_ranks + 1);
  layout.times.front() = -kInf;
  layout.times.back() = kInf;

  team.run(n_chunks, [&](std::size_t c, std::size_t) {
    Layout::Plain* out[kRoles];
    for (std::size_t role = 0; role < kRoles; ++role) {
      out[role] = (role < kEnd ? layout.plain : others).data() + tallies[c].roles[role];
    }
    double* times = layout.times.data();
    auto next = static_cast<Index>(tallies[c].ranks);
    const auto top = static_cast<Index>(n_ranks);
    ties.each_group(edges[c], edges[c + 1], [&](auto at, auto last, double time, bool has_point) {
      const Index here = next + has_point;
      times[next] = times[here] = time;
      next = here + 1;
      for (; at != last; ++at) {
        const Index only_end = at->role == kOnlyEnd, only_start = at->role == kOnlyStart;
        *out[at->role]++ = {(here - (at->role == kPoint)) & (only_end - 1),
                            here + only_start * (top - here), at->entry, at->owner};
      }
    });
  });
  return others;
}

// Ranks the first cut of each split row, and orders the rows by first entry and then by that cut.
// Passes over them then read memory in a few streams, and loop alike for long spells.
void order_splits(const Layout::Plain* first_cuts, std::size_t n_entries, Layout& layout,
                  Team& team) {
  const std::size_t n = layout.split.size();
  std::vector<std::size_t> next(n_entries + 1, 0);
  for (std::size_t i = 0; i < n; ++i) ++next[first_cuts[i].entry + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  Buffer<Layout::Plain> cuts(n);
  for (std::size_t i = 0; i < n; ++i) cuts[next[first_cuts[i].entry]++] = first_cuts[i];

  Buffer<Layout::Split> split(n);
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) split[i] = layout.split[cuts[i].row];
  });
  for (Index i = 0, first = 0; i < n; ++i) {
    cuts[i].row = std::exchange(split[i].first, first);  // now the old place of its pieces
    split[i].last = first += split[i].last - cuts[i].row;
  }
  Buffer<Piece> pieces(layout.pieces.size());
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      Piece* out = &pieces[split[i].first];
      const Piece* old = &layout.pieces[cuts[i].row];
      for (Index k = 0; k < split[i].last - split[i].first; ++k) out[k] = old[k];
      out[0].hi = out[1].lo = cuts[i].hi;
    }
  });
  layout.split.swap(split);
  layout.pieces.swap(pieces);
}

}  // namespace

Layout lay_out(const Rows& rows, const RecallTable& table, Team& team) {
  Layout layout;
  std::vector<Chunk> chunks(Team::count_chunks(rows.size, kChunk));
  // Counting the ends first costs less than the fresh memory that it saves.
  std::vector<std::size_t> first_end(chunks.size() + 1, 0);
  team.run_chunks(rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
    std::size_t count = 1;  // the cursor writes one past the last
    for (std::size_t i = begin; i < end; ++i) {
      count +=
          (rows.lower[i] > -kInf) + ((rows.upper[i] < kInf) & (rows.lower[i] != rows.upper[i]));
    }
    first_end[begin / kChunk + 1] = count;
  });
  std::partial_sum(first_end.begin(), first_end.end(), first_end.begin());
  Buffer<Endpoint> plain_ends(first_end.back());
  team.run_chunks(rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
    chunks[begin / kChunk] =
        list_plain(rows, table, begin, end, &plain_ends[first_end[begin / kChunk]]);
  });

  std::vector<std::size_t> first_split{0}, first_piece{0};
  double reach = 0;
  for (const Chunk& chunk : chunks) {
    first_split.push_back(first_split.back() + chunk.crossings.size());
    first_piece.push_back(first_piece.back() + chunk.n_pieces);
    for (const Crossing& c : chunk.crossings) reach = std::max(reach, table.knots()[c.farthest]);
  }
  if (2 * rows.size + first_piece.back() > ~Index{0} - 4) {
    throw std::length_error("the rows have more than four billion ends; use fewer knots");
  }
  layout.split.resize(first_split.back());
  layout.pieces.resize(first_piece.back());
  Buffer<Endpoint> piece_ends(first_split.back() + first_piece.back());
  std::vector<EndpointRange> parts(2 * chunks.size());
  team.run(chunks.size(), [&](std::size_t c, std::size_t) {
    Endpoint* out = piece_ends.data() + first_split[c] + first_piece[c];
    parts[2 * c] = chunks[c].endpoints;
    parts[2 * c + 1] = {out, list_pieces(rows, table, chunks[c], static_cast<Index>(first_split[c]),
                                         static_cast<Index>(first_piece[c]), layout, out)};
  });
  Buffer<Endpoint> sorted = sort_endpoints(parts, team);
  release(plain_ends);
  release(piece_ends);

  std::array<std::size_t, kRoles + 1> starts;
  const Buffer<Layout::Plain> others = rank(sorted, reach, layout, starts, team);
  release(sorted);

  // Hand each remaining rank to the row or piece that it belongs to.
  const auto each = [&](const Layout::Plain* first, std::size_t count, auto visit) {
    team.run_chunks(count, kChunk, [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) visit(first[i], i);
    });
  };
  const auto each_other = [&](Role role, auto visit) {
    each(others.data() + starts[role], starts[role + 1] - starts[role], visit);
  };
  Buffer<Index> end_rank(rows.size);
  Layout::Plain* closed = layout.plain.data() + starts[kStart];
  Piece* pieces = layout.pieces.data();
  each_other(kEnd, [&](auto& end, std::size_t) { end_rank[end.row] = end.hi; });
  each(closed, layout.plain.size() - starts[kStart],
       [&](auto& start, std::size_t i) { closed[i].hi = end_rank[start.row]; });
  each_other(kPieceStart, [&](auto& start, std::size_t) { pieces[start.row].lo = start.lo; });
  each_other(kPieceEnd, [&](auto& end, std::size_t) { pieces[end.row].hi = end.hi; });
  each_other(kCut,
             [&](auto& cut, std::size_t) { pieces[cut.row].hi = pieces[cut.row + 1].lo = cut.hi; });
  order_splits(others.data() + starts[kFirstCut], table.size(), layout, team);
  return layout;
}

}  // namespace recallsurv
