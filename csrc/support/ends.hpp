// The rows cut at the recall knots, and the ends of their windows and pieces.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "support/layout.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// The first four roles each stand for a plain row, and are its order in Layout::plain.
enum Role : std::uint8_t {
  kPoint,
  kOnlyEnd,
  kOnlyStart,
  kStart,
  kEnd,
  kPieceStart,
  kPieceEnd,
  kCut,       // ends one piece and starts the next
  kFirstCut,  // the same, but owned by the split row and not by its first piece
  kRoles
};

struct Endpoint {
  double time;  // finite, and never -0.0
  Index owner;  // a row, a piece or a split row, by role
  std::uint16_t entry;
  std::uint8_t role;
  std::uint8_t step;  // in rank, from the one before; 0 until `Ties` has found it
};

// Given times that differ only by rounding, as 0.3 and 0.1 + 0.2 do, are one time. The tolerance is
// kCutTolerance, or less for times so far from zero that it would blur a real part of their span.
class Rounding {
 public:
  explicit Rounding(const Rows& rows);

  // Either time may be infinite.
  bool apart(double before, double after) const {
    const double size = std::min(std::min(std::abs(before), std::abs(after)), DBL_MAX);
    return after - before > tolerance_ * size;
  }

 private:
  double tolerance_ = kCutTolerance;
};

// Listing ends costs less than the memory to keep them, so each pass lists them afresh.
class Ends {
 public:
  static constexpr std::uint16_t kSplit = 0xFFFF;
  static constexpr std::size_t kBatch = 512;  // rows, whose ends stay in the nearest cache
  static constexpr std::size_t kBatchEnds = 2 * kBatch + 1;

  // Fills `layout.split` and `layout.pieces`, in the order of the rows and without ranks.
  Ends(const Rows& rows, const RecallTable& table, Layout& layout, Team& team);

  const Rows& rows() const { return rows_; }
  // The entry of the recall table that answers each row, or kSplit if it crosses knots. It starts
  // at `row`, and is good for kBatch rows.
  const std::uint16_t* entries(std::size_t row) const;
  // A start before every end, such as 0 for the left-censored, is as good as an open one. This
  // looks for such a time, which then belongs to rank 0 and is no longer listed.
  void find_floor(Team& team);
  double floor() const { return floor_; }
  // The largest knot that made a cut, or 0.
  double reach() const { return reach_; }
  const Rounding& rounding() const { return rounding_; }

  // Rows [first_row, last_row), among which are the split rows [first_split, last_split).
  struct Chunk {
    std::size_t first_row, last_row, first_split, last_split;
  };
  // Calls visit(begin, end) on the ends of a chunk's split rows, at most kBatchEnds at a time.
  template <class Visit>
  void of_splits(const Chunk& chunk, Visit visit) const {
    Endpoint batch[kBatchEnds];
    for (std::size_t s = chunk.first_split; s < chunk.last_split;) {
      visit(batch, list_split(s, chunk.last_split, batch));
    }
  }
  // Each thread takes a part of the chunks. Part after part, the chunks come in the order of the
  // rows.
  std::size_t parts(const Team& team) const { return std::min(team.workers(), chunks_.size()); }
  template <class Task>
  void each_chunk(std::size_t part, std::size_t parts, Team& team, Task task) const {
    const std::size_t n = chunks_.size();
    for (std::size_t c = part * n / parts; c < (part + 1) * n / parts; ++c) {
      team.checkpoint();
      task(chunks_[c]);
    }
  }
  // The same for all the ends of a part.
  template <class Visit>
  void of_part(std::size_t part, std::size_t parts, Team& team, Visit visit) const {
    each_chunk(part, parts, team, [&](const Chunk& chunk) {
      Endpoint batch[kBatchEnds];
      for (std::size_t i = chunk.first_row; i < chunk.last_row; i += kBatch) {
        visit(batch, list_plain(i, std::min(i + kBatch, chunk.last_row), batch));
      }
      of_splits(chunk, visit);
    });
  }

  // The times of the ends of one row in `stride`.
  std::vector<double> sample(std::size_t stride) const;

 private:
  // Both fill a batch and return its end. `begin` moves past the split rows that had room in it.
  Endpoint* list_plain(std::size_t begin, std::size_t end, Endpoint* out) const;
  Endpoint* list_split(std::size_t& begin, std::size_t end, Endpoint* out) const;

  const Rows& rows_;
  const RecallTable& table_;
  const Layout& layout_;
  Rounding rounding_;
  std::vector<Chunk> chunks_;
  Buffer<std::uint16_t> entries_;  // empty without a table
  double floor_ = -kInf, reach_ = 0;
};

}  // namespace recallsurv
