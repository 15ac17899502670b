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
#include <functional>
#include <vector>

#include "base/buffer.hpp"
#include "base/linear.hpp"
#include "data/rows.hpp"
#include "recall/table.hpp"
#include "semiparametric/cohort.hpp"
#include "threads/partial_sums.hpp"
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
  struct Edge {
    Index a, b;
    double weight;
  };

  // What one part of the rows adds to.
  class Sums {
   public:
    double& diagonal(Index node) const { return diagonal_[node]; }
    // A node's curvature with the coefficients, and then with the entries that are `in_split_row`.
    double* border(Index node) const { return border_ + node * width_; }
    double* corner(std::size_t i) const { return corner_ + i * n_others_; }  // up to the diagonal
    void add_edge(Index a, Index b, double weight) const {                   // a < b
      if (b == a + 1) {
        off_diagonal_[a] += weight;
      } else if (merged_) {
        merged_[pair(a, b, n_nodes_)] += weight;
      } else {
        Edge& added = edges_->emplace_back();  // a temporary would be read back before it is stored
        added.a = a, added.b = b, added.weight = weight;
      }
    }
    // The cell is the only one in some row's window.
    void require(Index cell) const { required_[cell] = 1; }

   private:
    friend Curvature;
    double *diagonal_, *off_diagonal_, *border_, *corner_, *merged_, *required_;
    Buffer<Edge>* edges_;
    std::size_t n_nodes_, width_, n_others_;
  };

  // Fills the matrix for `n_cells` working cells. add_rows(part, parts, sums) adds the terms of one
  // part of the rows of `cohort`, in a pass of `work` simple iterations in all.
  void assemble(std::size_t n_cells, const Regression& model, const Cohort& cohort,
                std::size_t work, Team& team,
                const std::function<void(std::size_t, std::size_t, Sums)>& add_rows);
  bool required(std::size_t cell) const { return required_[cell] > 0; }
  std::size_t column(std::size_t other) const { return column_[other]; }  // of the border
  std::size_t width() const { return bordered_.size(); }
  double corner(std::size_t i, std::size_t j) const { return corner_[i * n_others_ + j]; }
  // Where a table is nearly the same on both sides of a knot, the likelihood is nearly linear in
  // the survival at a node that only such cuts reach, and may be convex in its log. This changes
  // the sign of each negative diagonal entry that is smaller than `most`.
  void reflect_negative_diagonal(double most);

  std::size_t n_nodes() const { return n_nodes_; }
  std::size_t size() const { return n_nodes_ + n_others_; }
  // After `factor`. If the face holds every coefficient fixed, their entries of x and y count as 0.
  void multiply(const Vector& x, Vector& y, Team& team);

  // Prepares to solve on `face`, with `damping` x (the curvature of a typical row) added for each
  // row. `increment` is each cell's width on the scale of the nodes. False unless positive
  // definite.
  bool factor(const Face& face, const Buffer<double>& increment, double damping, Team& team);
  // Moves `x` within the face to the maximum of the quadratic with this gradient, to a relative
  // `accuracy`. False if it proves to have no maximum.
  bool solve(const Vector& gradient, double accuracy, Vector& x, Team& team);

 private:
  // Eliminating node j leaves x[j] = inverse * (its right-hand side) + multiplier * x[j + 1].
  struct Pivot {
    double inverse, multiplier;
  };

  // The place of (a, b) in the upper triangle of an n x n matrix, row by row.
  static std::size_t pair(std::size_t a, std::size_t b, std::size_t n) {
    return a * (2 * n - a - 1) / 2 + b;
  }
  template <class Visit>
  void each_edge(std::size_t part, std::size_t parts, Visit visit) const;
  void choose_coarse(const Face& face, const Buffer<double>& increment);
  void project_nodes(Team& team);
  void project_others();
  void eliminate(const Face& face);
  double precondition(const Vector& residual, Vector& direction, Team& team);

  std::size_t n_nodes_ = 0, n_others_ = 0, n_rows_ = 0, n_coarse_ = 0;
  double total_ = 0, node_ridge_ = 0, other_ridge_ = 0;
  Buffer<double> diagonal_, off_diagonal_, border_, corner_, required_;
  Buffer<double> merged_;  // the weight of each `pair` of nodes, if they are few
  Buffer<double> degree_;  // the total weight of each node's edges
  // The column of the border for each other parameter, and the parameter of each column.
  std::vector<std::size_t> column_, bordered_;
  std::vector<Buffer<Edge>> edges_;  // of each part of the rows
  std::size_t n_edges_ = 0, n_coefficients_ = 0;
  PartialSums partial_sums_;

  const std::vector<RecallTable::Move>* moves_ = nullptr;
  std::size_t first_free_ = 0;  // the other parameters before it are fixed coefficients
  bool exact_ = false;          // whether the coarse nodes are all that the face has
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
