// Two tridiagonal stand-ins for the curvature in the cdf, each solved in one sweep up the line of
// nodes and one sweep down.
//
// The first keeps the diagonal and the ties between neighbours. Maximising it under the order of
// the cdf is the iterative convex minorant (ICM) step, and finds the cells that should be empty.
// The second is the curvature that complete data would have, whose step is the EM step. The first
// is good for rough directions and the second for smooth ones, so their sum preconditions well.
#pragma once

#include <cstdint>

#include "base/buffer.hpp"
#include "npmle/likelihood.hpp"

namespace recallsurv {

class Chain {
 public:
  // Starts afresh. Empty cells whose slope is below average are pinned from the outset.
  void reset(const Problem& problem, const Buffer<double>& mass, const Likelihood& likelihood);

  // Adds to `step` the ICM step for `slopes`, pinning each cell that would fall below its floor.
  void add_bounded_step(const double* slopes, double* step);
  // Whether `step` takes no cell below its floor.
  bool feasible(const double* step) const;
  // The change of mass that `step` makes, exact in the pinned cells.
  void mass_step(const double* step, double* change) const;

  // direction = (ICM + EM step for `slopes`), with pinned cells held. Returns slopes . direction.
  double precondition(const double* slopes, double* direction);

 private:
  // Eliminating node j leaves x[j] = own * (its load) + next * x[j + 1].
  struct Link {
    double own, next;
  };

  std::size_t n_ = 0;
  double total_ = 0;
  const double *mass_ = nullptr, *tie_ = nullptr, *diagonal_ = nullptr, *exposure_ = nullptr;
  Buffer<double> least_;  // the most negative change allowed in each cell
  Buffer<std::uint8_t> pinned_;
  Buffer<Link> rough_, smooth_;
  Buffer<double> rough_part_, smooth_part_;
  bool smooth_ready_ = false;
};

}  // namespace recallsurv
