// One constrained Newton step in the baseline, the coefficients and the recall tables together.
#pragma once

#include <cstdint>
#include <vector>

#include "recall/table_step.hpp"
#include "semiparametric/curvature.hpp"
#include "semiparametric/likelihood.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

// The coefficients that are not `fixed`, and the moves that keep each table on its face.
void list_moves(const Regression& model, const std::vector<std::uint8_t>& fixed,
                const std::vector<double>& table, std::vector<RecallTable::Move>& moves);

// Newton's method under the bounds, by an active set, with Levenberg's damping where recall or
// delayed entry make the likelihood other than concave.
class Newton {
 public:
  Newton(const Regression& model, const Cohort& cohort, Likelihood& likelihood)
      : model_(model), cohort_(cohort), likelihood_(likelihood), table_step_(model.table) {}

  void reset() { damping_ = 0; }
  // `likelihood` has been evaluated at `point` to `value`, and is again afterwards. The equations
  // are solved to a relative `accuracy`. Returns whether it moved.
  bool take(const std::vector<std::uint8_t>& fixed, double accuracy, Point& point, double& value,
            Team& team);

  // Of the last step: the change of the log baseline at each working node, and then of the others.
  const Vector& step() const { return step_; }
  bool required(std::size_t cell) const { return curvature_.required(cell); }
  // Frees the rest of its memory, for when the steps are over.
  Curvature& keep_only_curvature();

 private:
  void gather_gradient(const Point& point, Team& team);
  void step_tables(const Point& point, Team& team);
  bool find_step(const std::vector<std::uint8_t>& fixed, const Point& point, bool projected,
                 double accuracy, Team& team);
  bool step_to_bounds(const Point& point, bool projected);
  void close_active(const Point& point, Vector& x) const;
  bool too_long(const Point& point) const;
  void move(const Point& from, double length, Point& to) const;
  bool line_search(Point& point, double& value, Team& team);

  const Regression& model_;
  const Cohort& cohort_;
  Likelihood& likelihood_;
  TableStep table_step_;
  Curvature curvature_;
  Face face_;
  double damping_ = 0;
  Vector gradient_, step_, solution_;
  std::vector<double> target_;  // the tables at the end of the step, exact on their bounds
  Point trial_;
};

}  // namespace recallsurv::semiparametric
