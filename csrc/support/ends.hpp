// The rows cut at the recall knots, and the ends of their windows and pieces.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "support/layout.hpp"
#include "threads/team.hpp"

namespace recallsurv {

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
  kFirstCut,  // the same, but owned by the split row and not by its first piece
  kRoles
};

struct Endpoint {
  double time;  // finite, and never -0.0
  Index owner;  // a row, a piece or a split row, by role
  std::uint16_t entry;
  std::uint16_t role;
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
  using Visit = std::function<void(const Endpoint* begin, const Endpoint* end)>;

  // Fills `layout.split` and `layout.pieces`, in the order of the rows and without ranks.
  Ends(const Rows& rows, const RecallTable& table, Layout& layout, Team& team);

  const Rows& rows() const { return rows_; }
  // The entry of the recall table that answers each row, or kSplit if it crosses knots. It starts
  // at `row`, and is good for kBatch rows.
  const std::uint16_t* entries(std::size_t row) const;
  // A start before every end, such as 0 for the left-censored, is as good as an open one. This
  // looks for such a time, which then belongs to rank 0 and is no longer listed.
  void raise_floor(Team& team);
  double floor() const { return floor_; }
  // The largest knot that made a cut, or 0.
  double reach() const { return reach_; }
  const Rounding& rounding() const { return rounding_; }

  // Visit, a batch at a time, the ends of a range of rows that are plain, or of split rows.
  void of_plain(std::size_t begin, std::size_t end, const Visit& visit) const;
  void of_split(std::size_t begin, std::size_t end, const Visit& visit) const;

  // Rows [first_row, last_row), among which are the split rows [first_split, last_split).
  struct Chunk {
    std::size_t first_row, last_row, first_split, last_split;
  };
  // Threads share the chunks in parts. Part after part, the chunks come in the order of the rows.
  std::size_t parts(const Team& team) const { return std::min(team.workers(), chunks_.size()); }
  template <class Task>
  void each_chunk(std::size_t part, std::size_t parts, Team& team, Task task) const {
    const std::size_t n = chunks_.size();
    for (std::size_t c = part * n / parts; c < (part + 1) * n / parts; ++c) {
      team.checkpoint();
      task(chunks_[c]);
    }
  }
  void of_part(std::size_t part, std::size_t parts, Team& team, const Visit& visit) const;

  // The times of the ends of one row in `stride`.
  std::vector<double> sample(std::size_t stride) const;

 private:
  const Rows& rows_;
  const RecallTable& table_;
  const Layout& layout_;
  Rounding rounding_;
  std::vector<Chunk> chunks_;
  Buffer<std::uint16_t> entries_;  // empty without a table
  double floor_ = -kInf, reach_ = 0;
};

}  // namespace recallsurv
