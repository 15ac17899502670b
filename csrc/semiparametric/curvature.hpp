// The curvature (minus the Hessian) of the log-likelihood, and linear systems in it.
//
// A vector has an entry for each node of the working cells, of which the first and the last stay 0,
// and then one for each other parameter. The matrix is bordered:
//
//   | nodes    border |
//   | border'  corner |
//
// The nodes' block is a diagonal plus a graph Laplacian, the sum over edges (a, b) of weight x
// (x[a] - x[b])^2. In that form the huge weights of exact times cost no digits. Edges between
// neighbouring nodes are kept apart, in `off_diagonal_`. The other blocks are dense.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "base/linear.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "semiparametric/cohort.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

using Vector = Buffer<double>;

// The directions in which a solution may move.
struct Face {
  Buffer<std::uint8_t> active;           // the cells whose two nodes move as one
  std::vector<RecallTable::Move> moves;  // among the other parameters; `down` may be empty
};

class Curvature {
 public:
  // Filling it in, for the rows of `cohort`.
  void clear(std::size_t n_cells, const Regression& model, const Cohort& cohort);
  double& diagonal(Index node) { return diagonal_[node]; }
  // A node's curvature with the coefficients, and then with the entries that are `in_split_row`.
  double* border(Index node) { return border_.data() + node * bordered_.size(); }
  std::size_t column(std::size_t other) const { return column_[other]; }
  std::size_t width() const { return bordered_.size(); }
  double& corner(std::size_t i, std::size_t j) { return corner_[i * n_others_ + j]; }  // j <= i
  void add_edge(Index a, Index b, double weight) {                                     // a < b
    if (b == a + 1) {
      off_diagonal_[a] += weight;
    } else if (merged_.empty()) {
      Edge& added = edges_.emplace_back();  // a temporary would be read back before it is stored
      added.a = a, added.b = b, added.weight = weight;
    } else {
      merged_[a * n_nodes_ + b] += weight;
    }
  }
  void finish();
  // Where a table is nearly the same on both sides of a knot, the likelihood is nearly linear in
  // the survival at a node that only such cuts reach, and may be convex in its log. This changes
  // the sign of each negative diagonal entry that is smaller than `most`.
  void reflect_negative_diagonal(double most);

  std::size_t n_nodes() const { return n_nodes_; }
  std::size_t size() const { return n_nodes_ + n_others_; }
  void multiply(const Vector& x, Vector& y) const;

  // Prepares to solve on `face`, with `damping` x (the curvature of a typical row) added for each
  // row. `increment` is each cell's width on the scale of the nodes. False unless positive
  // definite.
  bool factor(const Face& face, const Buffer<double>& increment, double damping);
  // Moves `x` within the face to the maximum of the quadratic with this gradient, to a relative
  // `accuracy`. False if it proves to have no maximum.
  bool solve(const Vector& gradient, double accuracy, Vector& x, Team& team);

 private:
  struct Edge {
    Index a, b;
    double weight;
  };
  // Eliminating node j leaves x[j] = inverse * (its right-hand side) + multiplier * x[j + 1].
  struct Pivot {
    double inverse, multiplier;
  };

  void choose_coarse(const Face& face, const Buffer<double>& increment);
  void project_nodes();
  void project_others();
  void eliminate(const Face& face);
  double precondition(const Vector& residual, Vector& direction);

  std::size_t n_nodes_ = 0, n_others_ = 0, n_rows_ = 0, n_coarse_ = 0;
  double total_ = 0, node_ridge_ = 0, other_ridge_ = 0;
  Buffer<double> diagonal_, off_diagonal_, border_, corner_, merged_;
  Buffer<double> degree_;  // the total weight of each node's edges
  // The column of the border for each other parameter, and the parameter of each column.
  std::vector<std::size_t> column_, bordered_;
  Buffer<Edge> edges_;

  const std::vector<RecallTable::Move>* moves_ = nullptr;
  bool exact_ = false;  // whether the coarse nodes are all that the face has
  // A node is interpolated linearly between its coarse node and the next, which has this weight.
  Buffer<Index> coarse_of_;
  Buffer<double> interpolation_;
  std::vector<std::size_t> first_node_;  // of each coarse node, and one more
  Buffer<Pivot> pivots_;
  std::vector<double> coarse_, coarse_border_, ridge_, rhs_;
  Cholesky factor_;
  Vector residual_, direction_, product_;
};

}  // namespace recallsurv::semiparametric
