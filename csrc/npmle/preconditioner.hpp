// Two tridiagonal approximations to the curvature in the cdf (see likelihood.hpp). They give the
// iterative convex minorant (ICM) step, and the preconditioner of the conjugate gradients.
//
// The unknown x[j] is the change of the cdf at node j, with x[0] = x[n] = 0, so that the mass of
// cell j changes by x[j + 1] - x[j]. The approximations are the quadratic forms
//
//   x' A x = sum over cells j of t[j] (x[j + 1] - x[j])^2 + sum over nodes j of d[j] x[j]^2,
//   x' B x = sum over cells j of (total weight / mass[j]) (x[j + 1] - x[j])^2.
//
// A has the exact terms of the rows that lie in one cell (t is `Likelihood::off_diagonal`) and only
// the diagonal terms of the others (d is `Likelihood::diagonal`). With g the gradient, the x that
// maximises g' x - x' A x / 2 under lower bounds on the masses is the ICM step (Groeneboom and
// Wellner 1992). B is the information of the complete data, and B^-1 g is the EM step; under
// truncation a cell's exposure replaces the total weight.
//
// A is close to the curvature for an x that oscillates from node to node, and B for a smooth x, so
// the preconditioner is the sum
//
//   M^-1 = kIcmWeight A^-1 + kEmWeight B^-1.
//
// A cell is active if its bound holds with equality. Its two nodes then move together, as if its
// coefficient in A and in B were infinite.
#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "npmle/likelihood.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {

// A cell that is some row's whole interval must keep mass. A step leaves it this fraction or more.
constexpr double kMinMassFraction = 0.3;
// Each of the two steps alone is nearly a Newton step in some directions, so both are shortened.
constexpr double kIcmWeight = 0.6, kEmWeight = 0.9;

class Preconditioner {
 public:
  // Sets the bounds, and makes the empty cells active. Of each run of empty cells, the one with the
  // largest gradient stays free if that is at least the total weight. If more were free, most would
  // only become active again, at the cost of a solve each time.
  void reset(const Buffer<double>& mass, const Likelihood& likelihood);

  // Adds to `step` the ICM step for `gradient`, the gradient of the quadratic model at `step`.
  // Cells that reach their bound become active. It leaves A factored for the new active set.
  void add_icm_step(const double* gradient, double* step);
  // Whether `step` takes no free cell below its bound.
  bool feasible(const double* step) const;
  // Writes the change of mass that `step` makes, exactly the bound in cells that are active or
  // would pass it. Returns the first-order change of the log-likelihood.
  double mass_step(const double* step, double* change) const;

  // z = M^-1 residual, in two calls, because conjugate gradients need residual . z before they can
  // use z. The first does the forward elimination, and returns that product.
  double precondition(const double* residual);
  // The second substitutes back, and sets direction = beta * direction + z.
  void add_preconditioned(double beta, double* direction);

 private:
  // The cells are cut into segments. A group of four is eliminated side by side, one in each lane.
  static constexpr std::size_t kLanes = 4;
  using Lanes = Simd<double, kLanes>;
  class Group;

  // Eliminating node j leaves, with r its right-hand side after the earlier eliminations,
  //   x[j] = inverse_pivot r + to_next x[j + 1] + to_first x[first node of the segment].
  struct Factor {
    Lanes inverse_pivot, to_next, to_first;  // of A
    Lanes em_inverse_pivot, em_to_next;      // of B, whose to_first is 1 - to_next
  };
  // The constant term of x[j] after forward elimination, for A and for B. During an ICM step, `em`
  // is instead the least x[j + 1] - x[j] that the cell's bound allows (-kRigid if it is active).
  struct Partial {
    Lanes icm, em;
  };

  // The Schur complement of the segments' inner nodes: a tridiagonal system in the nodes between
  // segments.
  class Reduced {
   public:
    // A segment adds edge * (x[last] - x[first] - offset)^2 to the quadratic form, and diagonal
    // terms and right-hand sides at its two ends.
    struct Segment {
      double edge, offset, first_diagonal, last_diagonal, first_rhs, last_rhs;
    };
    std::vector<Segment> segments;
    std::vector<double> x;

    void factor();
    // Fills `x`. Returns right-hand side . x, if there are no offsets.
    double solve();

   private:
    struct Pivot {
      double schur, inverse, to_next;
    };
    std::vector<Pivot> pivots_;
  };

  template <class Work>
  void each_group(Work work);
  template <class Visit>
  void substitute_icm(const Group& group, Visit visit) const;
  void eliminate_icm(const Group& group, const double* gradient, const double* step);
  void factor_em();

  const Likelihood* likelihood_ = nullptr;
  std::size_t n_ = 0, n_groups_ = 0, length_ = 0;  // `length_` is that of the longest segment
  const double* mass_ = nullptr;
  Buffer<double> min_change_;  // the bound on the change of each mass; not positive
  Buffer<double> active_;      // 1 or 0, so that no pass has to branch
  Buffer<Factor> factors_;     // group by group
  Buffer<Partial> partial_;
  Reduced icm_, em_;
  bool em_factored_ = false;
};

}  // namespace recallsurv
