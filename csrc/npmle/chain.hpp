// Two tridiagonal stand-ins for the curvature in the cdf, each solved in one sweep along the line
// of nodes from both ends to the middle, and one sweep back.
//
// The first keeps the diagonal and the ties between neighbours. Maximising it under the order of
// the cdf is the iterative convex minorant (ICM) step, and finds the cells that should be empty.
// The second is the curvature that complete data would have, whose step is the EM step. The first
// is good for rough directions and the second for smooth ones, so their sum preconditions well.
#pragma once

#include "base/buffer.hpp"
#include "npmle/likelihood.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {

// A cell that is some row's whole stretch must keep mass. One step leaves it at least this share.
constexpr double kLeastShare = 0.3;
// The two steps overlap. This blend of them is about the size of a Newton step.
constexpr double kRoughShare = 0.6, kSmoothShare = 0.9;

class Chain {
 public:
  // Starts afresh. Of each run of empty cells only the steepest is free to gain, and only if its
  // slope is above average. Freeing more would take many rounds of pinning to undo.
  void reset(const Buffer<double>& mass, const Likelihood& likelihood);

  // Adds to `step` the ICM step for `slopes`, pinning each cell that would fall below its floor.
  void add_bounded_step(const double* slopes, double* step);
  // Whether `step` takes no cell below its floor.
  bool feasible(const double* step) const;
  // Writes the change of mass that `step` makes, exact in the pinned cells, and returns its gain to
  // first order.
  double mass_step(const double* step, double* change) const;

  // Begins the sum of the ICM and EM steps for `slopes`, with pinned cells held. Returns its
  // product with `slopes`.
  double precondition(const double* slopes);
  // Ends it: direction = keep x direction + that step.
  void add_preconditioned(double keep, double* direction);

 private:
  using Both = Simd<double, 2>;  // a lane for ICM and one for EM
  // Eliminating a cell's outer node leaves x[outer] = own * (its load) + next * x[inner].
  struct Link {
    Both own, next;
  };

  template <bool kInward, class State, class Step>
  void sweep(State& lower, State& upper, Step step) const;
  void prepare_smooth();

  const Likelihood* likelihood_ = nullptr;
  std::size_t n_ = 0;
  const double* mass_ = nullptr;
  Buffer<double> least_;   // the most negative change allowed in each cell
  Buffer<double> pinned_;  // 1 or 0, so that no sweep has to branch
  Buffer<Link> links_;
  Buffer<Both> parts_;
  Both middle_own_{}, middle_{};
  bool smooth_ready_ = false;
};

}  // namespace recallsurv
