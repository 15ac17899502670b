// Newton steps for a recall table, inside its feasible set.
//
// The objective is the quadratic g' d - d' C d / 2 in the change d of the entries. The feasible set
// is a polytope: in each piece the entries are not negative and have a fixed sum, and those of one
// label may have to increase from piece to piece.
//
// An answer involves one label only, so the curvature C (minus the Hessian) is block diagonal:
// `curvature[entry * pieces + l]` pairs an entry with piece l of the same label. With the columns
// of Z a basis of the face on which the table lies (`RecallTable::face`), the Newton step there is
// Z (Z' C Z)^-1 Z' g. The same matrix preconditions the table's part of a joint step.
#pragma once

#include <vector>

#include "base/linear.hpp"
#include "recall/table.hpp"
#include "threads/team.hpp"

namespace recallsurv {

class TableStep {
 public:
  explicit TableStep(const RecallTable& table) : table_(table) {}

  // Moves `values` to the feasible maximum of the quadratic with this gradient and curvature, to
  // within a gap of `tolerance`. `total` is the total weight of the data.
  void maximize(const double* gradient, const double* curvature, double total, double tolerance,
                double* values, Team& team);

  // The Newton step for `gradient` on the face where `maximize` ended.
  void step_on_face(const double* gradient, double* step);

  const std::vector<RecallTable::Move>& moves() const { return moves_; }

 private:
  bool enter_face(const double* values, const double* curvature, double total);
  void curvature_product(const double* curvature, const double* step, double* change) const;

  const RecallTable& table_;
  std::vector<RecallTable::Move> moves_;
  Cholesky factor_;
  std::vector<double> reduced_, ridge_, along_, gradient_, step_, change_;
};

// The derivative along `move` of a function with this gradient.
inline double along(const RecallTable::Move& move, const double* gradient) {
  double sum = 0;
  for (std::size_t i = 0; i < move.up.size(); ++i)
    sum += gradient[move.up[i]] - gradient[move.down[i]];
  return sum;
}

inline void add_move(const RecallTable::Move& move, double length, double* step) {
  for (const std::size_t e : move.up) step[e] += length;
  for (const std::size_t e : move.down) step[e] -= length;
}

}  // namespace recallsurv
