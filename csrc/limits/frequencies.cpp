#include "limits/frequencies.hpp"

#include <algorithm>
#include <cstdint>

#include "data/key_table.hpp"

namespace recallsurv {
namespace {

constexpr Index kNobody = ~Index{0};
constexpr std::size_t kChunk = 1 << 20;

// The new number of each rank. Those that no row with weight uses go, and so does a first start.
std::vector<Index> renumber(const Layout& whole, const double* weights, Buffer<double>& times) {
  enum Use : Index { kStarts = 1, kEnds = 2 };
  std::vector<Index> ranks(whole.times.size(), 0);
  const auto mark = [&](Index lo, Index hi) {
    ranks[lo] |= kStarts;
    ranks[hi] |= kEnds;
  };
  for (const Layout::Plain& row : whole.plain) {
    if (weight_of(weights, row.row) > 0) mark(row.lo, row.hi);
  }
  for (const Layout::Split& row : whole.split) {
    if (!(weight_of(weights, row.row) > 0)) continue;
    for (Index i = row.first; i < row.last; ++i) mark(whole.pieces[i].lo, whole.pieces[i].hi);
  }
  ranks.back() = kEnds;
  if (std::count(ranks.begin(), ranks.end(), Index{0}) + 1 == static_cast<long>(ranks.size())) {
    ranks.front() = kStarts;
  }
  for (std::size_t old = 0; old < ranks.size(); ++old) {
    if (ranks[old] != 0) times.push_back(whole.times[old]);
    ranks[old] = static_cast<Index>(std::max<std::size_t>(times.size(), 1) - 1);
  }
  return ranks;
}

// Finds the earlier row with the same pieces. A key is a piece together with the number of the
// pieces before it, so that rows of any length go in one table.
class Repeats {
 public:
  explicit Repeats(std::size_t rows) : keys_(std::min(rows, kMaxKeys)) {}

  // What was stored for those pieces, or kNobody.
  Index& find(const Piece* piece, const Piece* end) {
    if (keys_.size() > kMaxKeys) *this = Repeats(kMaxKeys);
    Index number = kNobody;
    for (; piece != end; ++piece) {
      const std::uint64_t words[] = {std::uint64_t{number} << 32 | piece->entry,
                                     std::uint64_t{piece->lo} << 32 | piece->hi};
      number = keys_.number([&](std::size_t k) { return words[k]; });
      if (number == rows_.size()) rows_.push_back(kNobody);
    }
    return rows_[number];
  }

 private:
  // A layout lists equal rows near each other, so a table that outgrows the cache can start afresh.
  static constexpr std::size_t kMaxKeys = 1 << 13;
  KeyTable<2> keys_;
  std::vector<Index> rows_;
};

}  // namespace

Frequencies count_rows(const Rows& rows, const double* weights, const RecallTable& table,
                       Team& team) {
  const Layout whole = lay_out(rows, table, team);
  Frequencies data;
  Layout& layout = data.layout;
  const std::vector<Index> ranks = renumber(whole, weights, layout.times);
  data.ends.assign(layout.times.size(), 0.0);
  data.status = table.size() == 0;
  const auto count = [&](Index lo, Index hi, Index row, double weight) {
    if (row == data.weights.size()) data.weights.push_back(0);
    data.weights[row] += weight;
    data.total += weight;
    data.ends[lo] += weight;
    data.ends[hi] += weight;
  };
  const auto next_row = [&] { return static_cast<Index>(data.weights.size()); };

  // With about as many times as rows, few rows are equal, and none is looked up.
  const std::size_t n_pieces = whole.plain.size() + whole.pieces.size();
  const bool tied = 2 * layout.times.size() < n_pieces;
  Repeats repeats(tied ? n_pieces : 0);
  Index unlisted;
  const auto earlier = [&](const Piece* first, const Piece* last) -> Index& {
    return tied ? repeats.find(first, last) : unlisted = kNobody;
  };
  for (std::size_t i = 0; i < whole.plain.size(); ++i) {
    if (i % kChunk == 0) team.checkpoint();
    const Layout::Plain& row = whole.plain[i];
    const double weight = weight_of(weights, row.row);
    const Piece piece{ranks[row.lo], ranks[row.hi], row.entry};
    if (!(weight > 0)) continue;
    data.status &= piece.lo == 0 || piece.hi == data.top();
    Index& at = earlier(&piece, &piece + 1);
    if (at == kNobody) {
      at = static_cast<Index>(layout.plain.size());
      layout.plain.push_back({piece.lo, piece.hi, piece.entry, next_row()});
    }
    count(piece.lo, piece.hi, layout.plain[at].row, weight);
  }

  std::vector<Piece> own;
  for (std::size_t s = 0; s < whole.split.size(); ++s) {
    if (s % kChunk == 0) team.checkpoint();
    const Layout::Split& row = whole.split[s];
    const double weight = weight_of(weights, row.row);
    if (!(weight > 0)) continue;
    own.clear();
    for (Index i = row.first; i < row.last; ++i) {
      const Piece& piece = whole.pieces[i];
      own.push_back({ranks[piece.lo], ranks[piece.hi], piece.entry});
    }
    Index& at = earlier(own.data(), own.data() + own.size());
    if (at == kNobody) {
      at = static_cast<Index>(layout.split.size());
      const auto first = static_cast<Index>(layout.pieces.size());
      layout.pieces.insert(layout.pieces.end(), own.begin(), own.end());
      layout.split.push_back({first, static_cast<Index>(layout.pieces.size()), next_row()});
    }
    count(own.front().lo, own.back().hi, layout.split[at].row, weight);
  }
  return data;
}

}  // namespace recallsurv
