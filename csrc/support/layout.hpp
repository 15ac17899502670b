// The rows cut at the recall knots, with times replaced by their ranks. This is all the sorting
// that a fit needs, and a bootstrap does it once.
#pragma once

#include <cstddef>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// An interval (lo, hi] that is answered with one entry of the recall table.
struct Piece {
  Index lo, hi, entry;
};

struct Layout {
  // A row within one recall piece. Rows with no recall factor have the entry `table.size()`.
  struct Plain {
    Index lo, hi, entry, row;
  };
  // A row that crosses knots: pieces[first .. last), in order of time.
  struct Split {
    Index first, last, row;
  };

  // The time of each rank, from before every end to inf. A time that is some row's exact time has
  // two ranks, so that the point is an interval like any other.
  Buffer<double> times;
  Buffer<Plain> plain;  // points, rows open below, rows open above, then the rest in order of `lo`
  Buffer<Split> split;
  Buffer<Piece> pieces;
  Buffer<Plain> limits;  // of each row above, from `lay_out_with_limits`; empty if not truncated
};

// Rows that are open at both ends say nothing and are left out.
Layout lay_out(const Rows& rows, const RecallTable& table, Team& team);

}  // namespace recallsurv
