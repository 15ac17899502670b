// Polynomial interpolation in three variables, each on [-2, 2], at as few nodes as a function
// needs (Chkifa, Cohen and Schwab 2014, Foundations of Computational Mathematics).
//
// Each variable has the same sequence of Leja points x[0], x[1], ..., and with it the Newton basis
// N[i](x) = (x - x[0]) ... (x - x[i - 1]). The node with the degrees (i, j, k) lies at
// (x[i], x[j], x[k]), and adds the basis function N[i] N[j] N[k]. A grid holds, with any node, all
// those of lower degrees. A node's hierarchical surplus is the error there of the interpolant on
// those, and is the most that its basis function adds anywhere.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "data/rows.hpp"

namespace recallsurv {

constexpr std::size_t kAxes = 3, kLejaPoints = 48;
using Coordinates = std::array<double, kAxes>;
using Degrees = std::array<std::uint8_t, kAxes>;

const double* leja_points();

class SparseGrid {
 public:
  std::size_t size() const { return nodes_.size(); }
  const Degrees& degrees(std::size_t node) const { return nodes_[node].degrees; }
  Coordinates point(std::size_t node) const;

  // Goes from a node along an axis up to `degree`. Missing nodes are appended, each after any that
  // are missing below it.
  void extend(std::size_t node, std::size_t axis, std::size_t degree);
  // The grid of the `wanted` nodes, in order of the last degree, then the second, then the first.
  // `places` receives the number that each has in this one.
  SparseGrid only(std::vector<bool> wanted, std::vector<Index>& places) const;

  // A node has kAxes + 1 records of `width` numbers in `table`. The first holds the values of as
  // many functions, and this works through the others to leave their surpluses in the last. Earlier
  // nodes must be done.
  void find_surplus(std::size_t node, std::size_t width, double* table) const;

  // From `width` values at each node, the coefficients of as many interpolants in the Newton basis:
  // those of the first for every node, then those of the second, and so on.
  void find_coefficients(const double* values, std::size_t width, double* coefficients) const;

  // The next two are for a grid that `only` made.
  // Turns the sums of each node's basis function over weighted points into weights on the nodes,
  // which give any of the grid's polynomials the same sum.
  void to_weights(double* moments) const;
  // Those of a single point of weight 1.
  void weights_at(const Coordinates& point, double* weights) const;

 private:
  struct Node {
    Degrees degrees;
    Index below[kAxes], above[kAxes];  // with one degree less and one more; 0 if there is none
  };

  Index next(Index node, std::size_t axis);

  std::vector<Node> nodes_{Node{}};
};

}  // namespace recallsurv
