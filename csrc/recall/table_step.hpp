// Newton steps for a recall table, inside its feasible set.
#pragma once

#include <vector>

#include "base/linear.hpp"
#include "recall/table.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// An answer involves one label only, so the curvature (minus the Hessian) of the log-likelihood
// in the table is block diagonal: `curvature[entry * pieces + l]` pairs an entry with piece l of
// the same label.
class TableStep {
 public:
  explicit TableStep(const RecallTable& table) : table_(table) {}

  // Moves `values` to the feasible maximum of the quadratic with these slopes and this curvature,
  // to within a gap of `tolerance`. `total` is the total weight of the data.
  void maximize(const double* slopes, const double* curvature, double total, double tolerance,
                double* values, Team& team);

  // The Newton step for `slopes` on the face where `maximize` ended.
  void step_on_face(const double* slopes, double* step);

  const std::vector<RecallTable::Move>& moves() const { return moves_; }

 private:
  bool enter_face(const double* values, const double* curvature, double total);
  void hessian_product(const double* curvature, const double* step, double* change) const;

  const RecallTable& table_;
  std::vector<RecallTable::Move> moves_;
  Cholesky factor_;
  std::vector<double> reduced_, ridge_, along_, slopes_, step_, change_;
};

// The derivative along `move` of a function with these slopes.
inline double along(const RecallTable::Move& move, const double* slopes) {
  double sum = 0;
  for (std::size_t i = 0; i < move.up.size(); ++i) sum += slopes[move.up[i]] - slopes[move.down[i]];
  return sum;
}

inline void add_move(const RecallTable::Move& move, double length, double* step) {
  for (const std::size_t e : move.up) step[e] += length;
  for (const std::size_t e : move.down) step[e] -= length;
}

}  // namespace recallsurv
