// Minus the Hessian of the log-likelihood, and equations in it.
//
// A vector has an entry for each node of the working cells, of which the first and the last stay
// 0, and then one for each other parameter. Among the nodes the matrix is a diagonal plus a sum of
// weight x (x[a] - x[b])^2. In that form the huge weights of exact times cost no digits.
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
  Buffer<std::uint8_t> pinned;           // the cells whose two nodes move as one
  std::vector<RecallTable::Move> moves;  // among the other parameters; `down` may be empty
};

class Curvature {
 public:
  // Filling it in, for the rows of `cohort`.
  void clear(std::size_t n_cells, const Regression& model, const Cohort& cohort);
  double& diagonal(Index node) { return diagonal_[node]; }
  // A node's curvature with the coefficients, and then with the entries that are `across`.
  double* border(Index node) { return border_.data() + node * bordered_.size(); }
  std::size_t column(std::size_t other) const { return column_[other]; }
  std::size_t width() const { return bordered_.size(); }
  double& corner(std::size_t i, std::size_t j) { return corner_[i * n_others_ + j]; }  // j <= i
  void link(Index a, Index b, double weight) {                                         // a < b
    if (b == a + 1) {
      tie_[a] += weight;
    } else if (merged_.empty()) {
      Link& added = links_.emplace_back();  // a temporary would be read back before it is stored
      added.a = a, added.b = b, added.weight = weight;
    } else {
      merged_[a * n_nodes_ + b] += weight;
    }
  }
  void finish();
  // Where a table is nearly the same on both sides of a knot, the likelihood is nearly linear in
  // the survival at a node that only such cuts reach, and may curve up in its log. This turns over
  // the curvature of each node that does so by less than `most`.
  void turn_down(double most);

  std::size_t n_nodes() const { return n_nodes_; }
  std::size_t size() const { return n_nodes_ + n_others_; }
  void multiply(const Vector& x, Vector& y) const;

  // Prepares to solve on `face`, with `damping` x (the curvature of a typical row) added for each
  // row. `rise` is each cell's width on the scale of the nodes. False unless positive definite.
  bool factor(const Face& face, const Buffer<double>& rise, double damping);
  // Moves `x` within the face to the top of the quadratic with these slopes, to a relative
  // `accuracy`. False if it proves to have no top.
  bool solve(const Vector& slopes, double accuracy, Vector& x, Team& team);

 private:
  struct Link {
    Index a, b;
    double weight;
  };
  // Eliminating node j leaves x[j] = own * (its load) + next * x[j + 1].
  struct Pivot {
    double own, next;
  };

  void choose_coarse(const Face& face, const Buffer<double>& rise);
  void project_nodes();
  void project_others();
  void eliminate(const Face& face);
  double precondition(const Vector& residual, Vector& direction);

  std::size_t n_nodes_ = 0, n_others_ = 0, n_rows_ = 0, n_coarse_ = 0;
  double total_ = 0, node_ridge_ = 0, other_ridge_ = 0;
  Buffer<double> diagonal_, tie_, border_, corner_, merged_;
  Buffer<double> linked_;  // the weight of each node's links
  // The column of the border for each other parameter, and the parameter of each column.
  std::vector<std::size_t> column_, bordered_;
  Buffer<Link> links_;

  const std::vector<RecallTable::Move>* moves_ = nullptr;
  bool exact_ = false;  // whether the coarse nodes are all that the face has
  // A node moves as (1 - share) of one coarse node and `share` of the next.
  Buffer<Index> coarse_of_;
  Buffer<double> share_;
  std::vector<std::size_t> first_node_;  // of each coarse node, and one more
  Buffer<Pivot> pivots_;
  std::vector<double> coarse_, coarse_border_, ridge_, load_;
  Cholesky factor_;
  Vector residual_, search_, product_;
};

}  // namespace recallsurv::semiparametric
