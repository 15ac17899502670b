#include <algorithm>
#include <utility>

#include "support/ranks.hpp"
#include "support/sort.hpp"
#include "support/ties.hpp"
#include "support/time_index.hpp"

namespace recallsurv {
namespace {

using Number = TimeIndex::Number;

struct Window {
  Number lower, upper;
};

// Rows go to their places by a counting sort. Its key is the role for points and open rows, then
// kLeftOut for rows that are not plain, then one key for each start of a closed row.
constexpr Index kLeftOut = kStart, kClosed = kStart + 1;

Index key_of(Window window, bool split) {
  const Index has_start = window.lower != TimeIndex::kBefore;
  const Index has_end = window.upper != TimeIndex::kAfter, wide = window.lower != window.upper;
  const Index keys[] = {kLeftOut, kOnlyEnd, kOnlyStart, wide * (kClosed + window.lower)};
  return keys[(2 * has_start + has_end) * !split];
}

// What one thread knows of its rows, in the numbers of its own index.
struct Part {
  enum Use : std::uint8_t { kGiven = 1, kExact = 2 };

  TimeIndex index;
  std::vector<std::uint8_t> uses = std::vector<std::uint8_t>(TimeIndex::kCapacity, 0);
  // Counts at first, and then the next place of each.
  std::vector<Index> rows = std::vector<Index>(kClosed + TimeIndex::kCapacity, 0);
  std::vector<Index> first_cuts;
  std::vector<Index> ranks;
};

void read_chunk(const Ends& ends, const Ends::Chunk& chunk, Part& part, Window* windows) {
  if (part.index.overflowed()) return;
  const Rows rows = ends.rows();
  const Rounding rounding = ends.rounding();
  std::uint8_t* uses = part.uses.data();
  Index* counts = part.rows.data();
  for (std::size_t i = chunk.first_row; i < chunk.last_row; ++i) {
    const double lower = rows.lower[i] + 0.0, upper = rows.upper[i] + 0.0;
    const Window window{part.index.number(lower),
                        part.index.number(rounding.apart(lower, upper) ? upper : lower)};
    windows[i] = window;
    uses[window.lower] |= Part::kGiven | Part::kExact * (window.lower == window.upper);
    uses[window.upper] |= Part::kGiven;
    ++counts[key_of(window, ends.entry(i) == Ends::kSplit)];
  }
  ends.of_split(chunk.first_split, chunk.last_split, [&](const Endpoint* at, const Endpoint* end) {
    for (; at != end; ++at) {
      if (at->role >= kCut) part.first_cuts[part.index.number(at->time)] += at->role == kFirstCut;
    }
  });
}

// The finite times of all parts, once each and in order, with the role that `Ties` should see.
std::optional<Buffer<Endpoint>> distinct_times(const std::vector<Part>& parts, TimeIndex& index) {
  std::vector<std::uint8_t> uses(TimeIndex::kCapacity, 0);
  for (const Part& part : parts) {
    for (std::size_t k = 0; k < part.index.size(); ++k) {
      uses[index.number(part.index.time(k))] |= part.uses[k];
    }
    if (part.index.overflowed() || index.overflowed()) return std::nullopt;
  }
  Buffer<Endpoint> points;
  for (Index k = TimeIndex::kFirstFinite; k < index.size(); ++k) {
    const Role role = uses[k] & Part::kExact ? kPoint : uses[k] ? kStart : kCut;
    points.push_back({index.time(k), k, 0, role});
  }
  sort_endpoints(points);
  return points;
}

// Fills `times`, and returns the rank of each number of the index.
std::vector<Index> rank_numbers(const Buffer<Endpoint>& sorted, const Ends& ends,
                                Buffer<double>& times) {
  std::vector<Index> ranks(TimeIndex::kFirstFinite + sorted.size(), 0);
  times.assign(1, -kInf);
  Ties(sorted, ends).each_group(0, sorted.size(), [&](auto at, auto last, double time, bool point) {
    times.insert(times.end(), 1 + point, time);
    for (; at != last; ++at) ranks[at->owner] = static_cast<Index>(times.size() - 1);
  });
  ranks[TimeIndex::kAfter] = static_cast<Index>(times.size());
  times.push_back(kInf);
  return ranks;
}

// Turns the counts of each part into places: by key, then by time, then by part. Returns the number
// of plain rows.
Index find_places(std::vector<Part>& parts, TimeIndex& index, const Buffer<Endpoint>& sorted,
                  const std::vector<Index>& ranks) {
  Index row = 0, cut = 0;
  for (Index key = 0; key < kLeftOut; ++key) {
    for (Part& part : parts) row += std::exchange(part.rows[key], row);
  }
  // [common number x parts + part]: the part's own number, or kBefore, which nothing counts under.
  std::vector<Number> own(index.size() * parts.size(), TimeIndex::kBefore);
  for (std::size_t p = 0; p < parts.size(); ++p) {
    for (Number k = 0; k < parts[p].index.size(); ++k) {
      const Number common = index.number(parts[p].index.time(k));
      own[common * parts.size() + p] = k;
      parts[p].ranks.push_back(ranks[common]);
    }
  }
  for (const Endpoint& point : sorted) {
    for (std::size_t p = 0; p < parts.size(); ++p) {
      const Number k = own[point.owner * parts.size() + p];
      if (k == TimeIndex::kBefore) continue;
      row += std::exchange(parts[p].rows[kClosed + k], row);
      if (!parts[p].first_cuts.empty()) cut += std::exchange(parts[p].first_cuts[k], cut);
    }
  }
  return row;
}

void write_chunk(const Ends& ends, const Ends::Chunk& chunk, Part& part, const Window* windows,
                 Layout& layout, FirstCuts& cuts) {
  const Index* ranks = part.ranks.data();
  Index* places = part.rows.data();
  Layout::Plain *plain = layout.plain.data(), unused;
  for (std::size_t i = chunk.first_row; i < chunk.last_row; ++i) {
    const Window window = windows[i];
    const Index entry = ends.entry(i), key = key_of(window, entry == Ends::kSplit);
    const Index place = places[key]++;
    *(key == kLeftOut ? &unused : plain + place) = {
        ranks[window.lower] - (key == kPoint), ranks[window.upper], entry, static_cast<Index>(i)};
  }
  Piece* pieces = layout.pieces.data();
  ends.of_split(chunk.first_split, chunk.last_split, [&](const Endpoint* at, const Endpoint* end) {
    for (; at != end; ++at) {
      const Number k = part.index.number(at->time);
      if (at->role == kFirstCut) {
        cuts[part.first_cuts[k]++] = {ranks[k], at->entry, at->owner};
      } else if (at->role == kPieceStart) {
        pieces[at->owner].lo = ranks[k];
      } else {
        pieces[at->owner].hi = ranks[k];
        if (at->role == kCut) pieces[at->owner + 1].lo = ranks[k];
      }
    }
  });
}

}  // namespace

bool looks_tied(const std::vector<double>& sample) {
  if (sample.empty()) return false;
  TimeIndex index;
  std::vector<Index> counts(TimeIndex::kCapacity, 0);
  for (const double time : sample) ++counts[index.number(time)];
  const auto seen = [&](Index times) {
    return static_cast<std::size_t>(std::count(&counts[0], &counts[0] + index.size(), times));
  };
  // The number of unseen values, by Chao (1984, Scandinavian Journal of Statistics).
  return index.size() + seen(1) * seen(1) / (2 * seen(2) + 1) < TimeIndex::kCapacity;
}

std::optional<FirstCuts> rank_tied(const Ends& ends, Layout& layout, Team& team) {
  std::vector<Part> parts(ends.parts(team));
  const auto each_chunk = [&](auto task) {
    team.run(parts.size(), [&](std::size_t p, std::size_t) {
      ends.each_chunk(p, parts.size(), team, [&](auto& chunk) { task(chunk, parts[p]); });
    });
  };
  if (!layout.split.empty()) {
    for (Part& part : parts) part.first_cuts.assign(TimeIndex::kCapacity, 0);
  }
  Buffer<Window> windows(ends.rows().size);
  each_chunk([&](auto& chunk, Part& part) { read_chunk(ends, chunk, part, windows.data()); });

  TimeIndex index;
  const std::optional<Buffer<Endpoint>> sorted = distinct_times(parts, index);
  if (!sorted) return std::nullopt;
  const std::vector<Index> ranks = rank_numbers(*sorted, ends, layout.times);
  layout.plain.resize(find_places(parts, index, *sorted, ranks));
  FirstCuts cuts(layout.split.size());
  each_chunk([&](auto& chunk, Part& part) {
    write_chunk(ends, chunk, part, windows.data(), layout, cuts);
  });
  return cuts;
}

}  // namespace recallsurv
