#include <algorithm>
#include <numeric>
#include <utility>

#include "support/ranks.hpp"
#include "support/sort.hpp"
#include "support/ties.hpp"
#include "support/time_index.hpp"

namespace recallsurv {
namespace {

using Number = TimeIndex::Number;

constexpr std::size_t kBatch = Ends::kBatch;
constexpr std::size_t kAhead = 4;  // rows in a cache line

// The numbers of the ends of each row.
struct Windows {
  Buffer<Number> lower, upper;
};

// Rows go to their places by a counting sort. Its key is the role for points and open rows, then
// kLeftOut for rows that are not plain, then one key for each start of a closed row.
constexpr Number kLeftOut = kStart, kClosed = kStart + 1;

static_assert(kPoint == 0 && (kOnlyEnd | kOnlyStart) == kLeftOut);

// All ones or all zeros. Compilers vectorise these, and would branch on a plain choice.
Number mask(bool value) { return static_cast<Number>(-int{value}); }

void find_keys(const Ends& ends, const Windows& windows, std::size_t begin, std::size_t n,
               Number* keys) {
  const Number *lowers = &windows.lower[begin], *uppers = &windows.upper[begin];
  const std::uint16_t* entries = ends.entries(begin);
  for (std::size_t i = 0; i < n; ++i) {
    const Number lower = lowers[i], upper = uppers[i];
    const Number no_start = mask(lower == TimeIndex::kBefore),
                 no_end = mask(upper == TimeIndex::kAfter);
    const Number closed = ~(no_start | no_end | mask(lower == upper));
    const Number split = mask(entries[i] == Ends::kSplit);
    const Number key = (no_start & kOnlyEnd) | (no_end & kOnlyStart) | (closed & (kClosed + lower));
    keys[i] = (key & ~split) | (kLeftOut & split);
  }
}

// What one thread knows of its rows, in the numbers of its own index.
struct Part {
  enum Use : std::uint8_t { kGiven = 1, kExact = 2 };

  TimeIndex index;
  std::size_t n_given = 0;  // later numbers are those of cuts alone
  Buffer<std::uint8_t> exact = Buffer<std::uint8_t>(TimeIndex::kCapacity, 0);
  // Counts at first, and then the next place of each.
  Buffer<Index> rows = Buffer<Index>(kClosed + TimeIndex::kCapacity, 0);
  Buffer<Index> first_cuts;
  std::vector<Number> common;  // of each number, in the index of the first part
  std::vector<Index> ranks;

  unsigned use(std::size_t k) const { return (k < n_given ? kGiven : 0) | exact[k] * kExact; }
};

// Each step is a short loop over a batch, which compilers vectorise or run without a stall.
void read_rows(const Ends& ends, const Ends::Chunk& chunk, Part& part, Windows& windows) {
  const Rounding rounding = ends.rounding();
  std::uint8_t* exact = part.exact.data();
  Index* counts = part.rows.data();
  for (std::size_t begin = chunk.first_row; begin < chunk.last_row; begin += kBatch) {
    if (part.index.overflowed()) return;
    const std::size_t n = std::min(kBatch, chunk.last_row - begin);
    const double *lower = ends.rows().lower + begin, *upper = ends.rows().upper + begin;
    double starts[kBatch], stops[kBatch];
    for (std::size_t i = 0; i < n; ++i) {
      const double start = starts[i] = lower[i] + 0.0, stop = upper[i] + 0.0;
      stops[i] = rounding.apart(start, stop) ? stop : start;
    }
    Number *numbers = &windows.lower[begin], keys[kBatch];
    part.index.number(starts, n, numbers);
    part.index.number(stops, n, &windows.upper[begin]);
    find_keys(ends, windows, begin, n, keys);
    for (std::size_t i = 0; i < n; ++i) ++counts[keys[i]];
    if (counts[kPoint] == 0) continue;
    for (std::size_t i = 0; i < n; ++i) keys[i] = numbers[i] & mask(keys[i] == kPoint);
    for (std::size_t i = 0; i < n; ++i) exact[keys[i]] = 1;
  }
  part.n_given = part.index.size();
}

// Calls visit(end, number) on the ends of a chunk's split rows.
template <class Visit>
void number_splits(const Ends& ends, const Ends::Chunk& chunk, Part& part, Visit visit) {
  ends.of_splits(chunk, [&](const Endpoint* at, const Endpoint* end) {
    const auto n = static_cast<std::size_t>(end - at);
    double times[Ends::kBatchEnds];
    Number numbers[Ends::kBatchEnds];
    for (std::size_t i = 0; i < n; ++i) times[i] = at[i].time;
    part.index.number(times, n, numbers);
    for (std::size_t i = 0; i < n; ++i) visit(at[i], numbers[i]);
  });
}

// The finite times of all parts, once each and in order, with the role that `Ties` should see.
std::optional<Buffer<Endpoint>> distinct_times(std::vector<Part>& parts) {
  for (const Part& part : parts) {
    if (part.index.overflowed()) return std::nullopt;
  }
  TimeIndex& index = parts[0].index;
  std::vector<std::uint8_t> uses(TimeIndex::kCapacity, 0);
  for (Part& part : parts) {
    part.common.resize(part.index.size());
    if (&part.index == &index) {
      std::iota(part.common.begin(), part.common.end(), Number{0});
    } else {
      index.number(part.index.times(), part.common.size(), part.common.data());
    }
    if (index.overflowed()) return std::nullopt;
    for (std::size_t k = 0; k < part.common.size(); ++k) uses[part.common[k]] |= part.use(k);
  }
  Buffer<Endpoint> points(index.size() - TimeIndex::kFirstFinite);
  constexpr Role kByUse[] = {kCut, kStart, kPoint, kPoint};
  for (Index k = TimeIndex::kFirstFinite; k < index.size(); ++k) {
    points[k - TimeIndex::kFirstFinite] = {index.times()[k], k, 0, kByUse[uses[k]], 0};
  }
  sort_endpoints(points);
  return points;
}

// Fills `times`, and returns the rank of each number of the index.
std::vector<Index> rank_numbers(Buffer<Endpoint>& sorted, const Ends& ends, Buffer<double>& times) {
  std::vector<Index> ranks(TimeIndex::kFirstFinite + sorted.size(), 0);
  times.reserve(2 * sorted.size() + 2);
  times.assign(1, -kInf);
  Ties(sorted, ends).join(0, sorted.size(), [](const Endpoint&) {});
  for (const Endpoint& point : sorted) {
    for (int k = 0; k < point.step; ++k) times.push_back(point.time);
    ranks[point.owner] = static_cast<Index>(times.size() - 1);
  }
  ranks[TimeIndex::kAfter] = static_cast<Index>(times.size());
  times.push_back(kInf);
  return ranks;
}

// Turns the counts of each part into places: by key, then by time, then by part. Returns the number
// of plain rows.
Index find_places(std::vector<Part>& parts, const Buffer<Endpoint>& sorted,
                  const std::vector<Index>& ranks) {
  Index row = 0, cut = 0;
  for (Index key = 0; key < kLeftOut; ++key) {
    for (Part& part : parts) row += std::exchange(part.rows[key], row);
  }
  // [common number x parts + part]: the part's own number, or kBefore, which nothing counts under.
  std::vector<Number> own(ranks.size() * parts.size(), TimeIndex::kBefore);
  for (std::size_t p = 0; p < parts.size(); ++p) {
    parts[p].ranks.resize(parts[p].common.size());
    for (Number k = 0; k < parts[p].common.size(); ++k) {
      const Number common = parts[p].common[k];
      own[common * parts.size() + p] = k;
      parts[p].ranks[k] = ranks[common];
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

void write_chunk(const Ends& ends, const Ends::Chunk& chunk, Part& part, const Windows& windows,
                 Layout& layout, FirstCuts& cuts) {
  const Index* ranks = part.ranks.data();
  Index* places = part.rows.data();
  Layout::Plain* plain = layout.plain.data();
  for (std::size_t begin = chunk.first_row; begin < chunk.last_row; begin += kBatch) {
    const std::size_t n = std::min(kBatch, chunk.last_row - begin);
    const Number *lower = &windows.lower[begin], *upper = &windows.upper[begin];
    const std::uint16_t* entries = ends.entries(begin);
    Number keys[kBatch];
    find_keys(ends, windows, begin, n, keys);
    for (std::size_t i = 0; i < n; ++i) {
      const Index key = keys[i], place = places[key];
      places[key] = place + (key != kLeftOut);
      plain[place] = {ranks[lower[i]] - (key == kPoint), ranks[upper[i]], entries[i],
                      static_cast<Index>(begin + i)};
      prefetch(plain + place + kAhead);  // there are too many keys for the processor to follow
    }
  }
  Piece* pieces = layout.pieces.data();
  number_splits(ends, chunk, part, [&](const Endpoint& end, Number k) {
    if (end.role == kFirstCut) {
      cuts[part.first_cuts[k]++] = {ranks[k], end.entry, end.owner};
    } else if (end.role == kPieceStart) {
      pieces[end.owner].lo = ranks[k];
    } else {
      pieces[end.owner].hi = ranks[k];
      if (end.role == kCut) pieces[end.owner + 1].lo = ranks[k];
    }
  });
}

}  // namespace

bool looks_tied(const std::vector<double>& sample) {
  if (sample.empty()) return false;
  TimeIndex index;
  std::vector<Index> counts(TimeIndex::kFirstFinite + sample.size(), 0);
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
  Windows windows{Buffer<Number>(ends.rows().size), Buffer<Number>(ends.rows().size)};
  each_chunk([&](auto& chunk, Part& part) { read_rows(ends, chunk, part, windows); });
  each_chunk([&](auto& chunk, Part& part) {
    if (part.index.overflowed()) return;
    number_splits(ends, chunk, part, [&](const Endpoint& end, Number k) {
      part.first_cuts[k] += end.role == kFirstCut;
    });
  });

  std::optional<Buffer<Endpoint>> sorted = distinct_times(parts);
  if (!sorted) return std::nullopt;
  const std::vector<Index> ranks = rank_numbers(*sorted, ends, layout.times);
  // The rows that a part leaves out all go to one spare place of its own, past the end.
  const Index n_plain = find_places(parts, *sorted, ranks);
  layout.plain.resize(n_plain + 2 * kAhead * (parts.size() + 1));
  for (std::size_t p = 0; p < parts.size(); ++p) {
    parts[p].rows[kLeftOut] = static_cast<Index>(n_plain + 2 * kAhead * (p + 1) - kAhead);
  }
  FirstCuts cuts(layout.split.size());
  each_chunk(
      [&](auto& chunk, Part& part) { write_chunk(ends, chunk, part, windows, layout, cuts); });
  layout.plain.resize(n_plain);
  return cuts;
}

}  // namespace recallsurv
