#include "support/ends.hpp"

#include <algorithm>
#include <functional>
#include <stdexcept>

#include "vecmath/isa.hpp"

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

// Finds the recall piece of an elapsed time. A table over equal buckets gives the piece at the
// start of the time's bucket, which is nearly always the answer or the one before it.
class PieceFinder {
 public:
  PieceFinder(const RecallTable& table, std::size_t n_rows) : knots_(table.knots()) {
    if (table.has_grid())
      knots_.assign(table.knots_in_units().begin(), table.knots_in_units().end());
    first_.resize(std::min(n_rows, kMaxBuckets) + 1);
    first_knot_ = std::max(knots_.front(), 0.0);
    last_knot_ = std::max(knots_.back(), first_knot_);
    scale_ = last_knot_ > 1e-300 ? static_cast<double>(first_.size() - 1) / last_knot_ : 0;
    for (std::size_t b = 0, piece = 0; b < first_.size(); ++b) {
      while (piece + 1 < knots_.size() && bucket(knots_[piece + 1]) < b) ++piece;
      first_[b] = static_cast<std::uint16_t>(piece);
    }
    knots_.push_back(kNaN);  // which passes no comparison
  }

  // The last piece whose knot passes before(knot, elapsed), or the first piece if none does.
  template <class Before>
  std::size_t last(double elapsed, Before before) const {
    std::size_t piece = first_[bucket(elapsed)];
    piece += before(knots_[piece + 1], elapsed);
    while (before(knots_[piece + 1], elapsed)) ++piece;
    return piece;
  }
  double knot(std::size_t piece) const { return knots_[piece]; }

 private:
  static constexpr std::size_t kMaxBuckets = 256;
  std::size_t bucket(double elapsed) const {
    return static_cast<int>(std::min(std::max(elapsed, first_knot_), last_knot_) * scale_);
  }

  std::vector<double> knots_;
  std::vector<std::uint16_t> first_;
  double first_knot_, last_knot_, scale_;
};

// The elapsed times of a window, on the scale of a PieceFinder. Knots up to `least` lie before all
// of it, and those below `most` before some of it.
struct Elapsed {
  double least, most;
};

template <bool kGrid>
RECALLSURV_INLINE Elapsed elapsed_times(const Rows& rows, const RecallTable& table, std::size_t i) {
  const double age = rows.age[i], slack = kCutTolerance * age, starts[] = {0.0, rows.lower[i]};
  const double lower = starts[rows.lower[i] > 0], upper = rows.upper[i];
  if (!kGrid) return {age - upper + slack, age - lower - slack};
  // The first point after the window's start, and the first from its end on.
  // An open end is brought within the grid here, where it takes no branch.
  const double *grid = table.grid().data(), start = lower + slack;
  const double end = std::min(upper - slack, table.grid().back());
  auto first = static_cast<int>(table.nearest_point(start)),
       last = static_cast<int>(table.nearest_point(end));
  first += grid[first] <= start;
  last += grid[last] < end;
  const auto point = static_cast<int>(table.nearest_point(age));
  // No cut is before the first point, so a window that ends there is in the last piece.
  return {last == 0 ? kInf : point - last, point - first + 1.0};
}

// Writes the entry of each row of a chunk, and sets aside the rows that cross knots.
template <bool kGrid>
Found find_entries(const Rows rows, const RecallTable& table, const PieceFinder& pieces,
                   std::size_t begin, std::size_t end, std::uint16_t* entries) {
  const std::size_t size = table.size(), n = table.pieces();
  Buffer<Crossing> listed(end - begin);
  Crossing* last = listed.data();
  for (std::size_t i = begin; i < end; ++i) {
    const Elapsed elapsed = elapsed_times<kGrid>(rows, table, i);
    const std::size_t nearest = pieces.last(elapsed.least, std::less_equal<>());
    const std::size_t first_entry = rows.label[i] * n;  // past the end for kNotYet
    entries[i] = static_cast<std::uint16_t>(std::min(size, first_entry + nearest));
    *last = {static_cast<Index>(i), static_cast<std::uint16_t>(nearest), 0};
    last += (pieces.knot(nearest + 1) < elapsed.most) & (first_entry < size);
  }
  Found found{{listed.data(), last}};
  for (Crossing& crossing : found.crossings) {
    const double most = elapsed_times<kGrid>(rows, table, crossing.row).most;
    crossing.farthest = static_cast<std::uint16_t>(pieces.last(most, std::less<>()));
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
    const PieceFinder pieces(table, rows.size);
    team.run_chunks(rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
      const auto find = table.has_grid() ? find_entries<true> : find_entries<false>;
      found[begin / kChunk] = find(rows, table, pieces, begin, end, entries_.data());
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
