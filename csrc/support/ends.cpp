#include "support/ends.hpp"

#include <algorithm>
#include <stdexcept>

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 13;

constexpr std::size_t kSpanSample = 256;
constexpr double kFractionOfSpan = 1e-9;

struct Crossing {
  Index row;
  std::uint16_t nearest, farthest;  // recall pieces, by elapsed time
};

struct Found {
  std::vector<Crossing> crossings;
  std::size_t n_pieces = 0;
  std::uint16_t farthest = 0;
};

// The last of `n` pieces to pass a test, which the first is taken to pass. It does not branch.
template <class Test>
std::size_t last_piece(std::size_t n, Test passes) {
  std::size_t piece = 0;
  for (std::size_t half; (half = n / 2) > 0; n -= half) {
    piece += half & (0 - std::size_t{passes(piece + half)});
  }
  return piece;
}

// Whether the start of a piece, in elapsed time, lies before all of a row's window, or before some.
struct ByKnots {
  const double* knots;
  double least, most;

  ByKnots(const RecallTable& table, double age, double lower, double upper, double slack)
      : knots(table.knots().data()), least(age - upper + slack), most(age - lower - slack) {}
  bool before_all(std::size_t piece) const { return knots[piece] <= least; }
  bool before_some(std::size_t piece) const { return knots[piece] < most; }
};

struct ByGrid {
  const RecallTable& table;
  std::size_t point;
  double start, end;

  ByGrid(const RecallTable& table, double age, double lower, double upper, double slack)
      : table(table), point(table.nearest_point(age)), start(lower + slack), end(upper - slack) {}
  bool before_all(std::size_t piece) const { return table.grid_cut(point, piece) >= end; }
  bool before_some(std::size_t piece) const { return table.grid_cut(point, piece) > start; }
};

// Writes the entry of each row of a chunk, and sets aside the rows that cross knots.
template <class Cuts>
Found find_entries(const Rows rows, const RecallTable& table, std::size_t begin, std::size_t end,
                   std::uint16_t* entries) {
  const std::size_t size = table.size(), n = table.pieces();
  const auto cuts_of = [&](std::size_t i) {
    const double age = rows.age[i], lower = rows.lower[i];
    const double starts[] = {0.0, lower};
    return Cuts(table, age, starts[lower > 0], rows.upper[i], kCutTolerance * age);
  };
  Buffer<Crossing> listed(end - begin);
  Crossing* last = listed.data();
  for (std::size_t i = begin; i < end; ++i) {
    const Cuts cuts = cuts_of(i);
    const std::size_t nearest = last_piece(n, [&](std::size_t l) { return cuts.before_all(l); });
    const std::size_t first_entry = rows.label[i] * n;  // past the end for kNotYet
    entries[i] = static_cast<std::uint16_t>(std::min(size, first_entry + nearest));
    const bool has_next = nearest + 1 < n;
    *last = {static_cast<Index>(i), static_cast<std::uint16_t>(nearest), 0};
    last += has_next & cuts.before_some(nearest + has_next) & (first_entry < size);
  }
  Found found{{listed.data(), last}};
  for (Crossing& crossing : found.crossings) {
    const Cuts cuts = cuts_of(crossing.row);
    crossing.farthest = static_cast<std::uint16_t>(
        last_piece(n, [&](std::size_t l) { return cuts.before_some(l); }));
    entries[crossing.row] = Ends::kSplit;
    found.n_pieces += crossing.farthest - crossing.nearest + 1;
    found.farthest = std::max(found.farthest, crossing.farthest);
  }
  return found;
}

}  // namespace

Rounding::Rounding(const Rows& rows) {
  double least = kInf, most = -kInf;
  for (std::size_t i = 0; i < rows.size; i += 1 + rows.size / kSpanSample) {
    for (const double time : {rows.lower[i], rows.upper[i]}) {
      if (!std::isfinite(time)) continue;
      least = std::min(least, time);
      most = std::max(most, time);
    }
  }
  if (!(least < most)) return;
  const double size = std::max(-least, most), span = most / size - least / size;
  tolerance_ = std::clamp(kFractionOfSpan * span, 2 * DBL_EPSILON, kCutTolerance);
}

Ends::Ends(const Rows& rows, const RecallTable& table, Layout& layout, Team& team)
    : rows_(rows), table_(table), layout_(layout), rounding_(rows) {
  if (table.pieces() >= kBatchEnds) throw std::length_error("the recall table has too many knots");
  std::vector<Found> found(Team::count_chunks(rows.size, kChunk));
  if (table.size() > 0) {
    entries_.resize(rows.size);
    team.run_chunks(rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
      const auto find = table.has_grid() ? find_entries<ByGrid> : find_entries<ByKnots>;
      found[begin / kChunk] = find(rows, table, begin, end, entries_.data());
    });
  }
  std::vector<std::size_t> first_piece{0};
  std::size_t n_splits = 0;
  for (const Found& some : found) {
    const std::size_t begin = chunks_.size() * kChunk, end = std::min(rows.size, begin + kChunk);
    chunks_.push_back({begin, end, n_splits, n_splits + some.crossings.size()});
    n_splits += some.crossings.size();
    first_piece.push_back(first_piece.back() + some.n_pieces);
    if (some.farthest > 0) reach_ = std::max(reach_, table.knots()[some.farthest]);
  }
  if (2 * rows.size + first_piece.back() > ~Index{0} - 4) {
    throw std::length_error("the rows have more than four billion ends; use fewer knots");
  }
  if (n_splits == 0) return;
  layout.split.resize(n_splits);
  layout.pieces.resize(first_piece.back());
  team.run(found.size(), [&](std::size_t c, std::size_t) {
    Layout::Split* split = layout.split.data() + chunks_[c].first_split;
    auto next = static_cast<Index>(first_piece[c]);
    for (const Crossing& crossing : found[c].crossings) {
      const auto label_entry = static_cast<Index>(rows.label[crossing.row] * table.pieces());
      const Index first = next;
      for (Index l = crossing.farthest + 1; l-- > crossing.nearest;) {
        layout.pieces[next++] = {0, 0, label_entry + l};
      }
      *split++ = {first, next, crossing.row};
    }
  });
}

const std::uint16_t* Ends::entries(std::size_t row) const {
  static constexpr std::uint16_t kWithoutTable[kBatch] = {};
  return entries_.empty() ? kWithoutTable : entries_.data() + row;
}

void Ends::find_floor(Team& team) {
  if (table_.size() > 0 || rows_.size == 0) return;
  std::vector<double> starts(Team::count_chunks(rows_.size, kChunk)), ends(starts.size());
  team.run_chunks(rows_.size, kChunk, [&](std::size_t begin, std::size_t end) {
    double first_start = kInf, first_end = kInf;
    for (std::size_t i = begin; i < end && first_start > -kInf; ++i) {
      first_start = std::min(first_start, rows_.lower[i]);
      first_end = std::min(first_end, rows_.upper[i]);
    }
    starts[begin / kChunk] = first_start;
    ends[begin / kChunk] = first_end;
  });
  const double floor = *std::min_element(starts.begin(), starts.end());
  const double first_end = *std::min_element(ends.begin(), ends.end());
  if (rounding_.apart(floor, first_end)) floor_ = floor + 0.0;
}

// Kinds of row come in no order, so both ends are always written, and the cursor moves past those
// that count.
Endpoint* Ends::list_plain(std::size_t begin, std::size_t end, Endpoint* out) const {
  const Rounding rounding = rounding_;
  const double *lowers = rows_.lower, *uppers = rows_.upper;
  const double floors[] = {-kInf, floor_};  // a row from the floor on still counts as a row
  const std::uint16_t* entry = entries(begin);
  for (std::size_t i = begin; i < end; ++i) {
    const double lower = lowers[i] + 0.0, upper = uppers[i] + 0.0;
    const auto row = static_cast<Index>(i);
    const std::uint16_t own = *entry++;
    const unsigned has_end = upper < kInf, wide = rounding.apart(lower, upper);
    const unsigned has_start = lower > floors[has_end];
    const unsigned plain = own != kSplit;
    *out = {lower, row, own, static_cast<std::uint8_t>(wide * (kOnlyStart + has_end)), 0};
    out += plain & has_start;
    *out = {upper, row, own, static_cast<std::uint8_t>(kOnlyEnd + has_start * (kEnd - kOnlyEnd)),
            0};
    out += plain & has_end & wide;
  }
  return out;
}

Endpoint* Ends::list_split(std::size_t& begin, std::size_t end, Endpoint* out) const {
  for (const Endpoint* full = out + kBatchEnds; begin < end; ++begin) {
    const auto [first, last, row] = layout_.split[begin];
    if (last - first >= static_cast<Index>(full - out)) break;
    const auto entry = static_cast<std::uint16_t>(layout_.pieces[first].entry);
    std::size_t piece = entry - rows_.label[row] * table_.pieces();
    const double age = rows_.age[row], lower = rows_.lower[row] + 0.0;
    *out = {lower, first, 0, kPieceStart, 0};
    out += lower > -kInf;
    *out++ = {table_.cut(age, piece), static_cast<Index>(begin), entry, kFirstCut, 0};
    for (Index i = first + 1; i + 1 < last; ++i) *out++ = {table_.cut(age, --piece), i, 0, kCut, 0};
    *out++ = {rows_.upper[row] + 0.0, last - 1, 0, kPieceEnd, 0};
  }
  return out;
}

std::vector<double> Ends::sample(std::size_t stride) const {
  std::vector<double> times;
  Endpoint batch[kBatchEnds];
  const auto keep = [&](const Endpoint* end) {
    for (const Endpoint* at = batch; at != end; ++at) times.push_back(at->time);
  };
  for (std::size_t i = 0; i < rows_.size; i += stride) keep(list_plain(i, i + 1, batch));
  for (std::size_t i = 0; i < layout_.split.size(); i += stride) {
    std::size_t row = i;
    keep(list_split(row, i + 1, batch));
  }
  return times;
}

}  // namespace recallsurv
