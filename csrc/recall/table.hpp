// Piecewise-constant recall probabilities, and the set that they may move in.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace recallsurv {

// Within this fraction of a unit a time is on the grid, as months written to six decimals are.
constexpr double kGridTolerance = 1e-3;

// Entry `label * pieces + piece` is the chance of that kind of answer in that piece of elapsed
// time. In each piece the entries sum to 1. Interval data have the empty table.
class RecallTable {
 public:
  RecallTable() = default;
  // `fixed` has a value for each entry, NaN throughout the labels to estimate. `increasing` is an
  // estimated label whose entries may not decrease, or -1; with one, no label may be fixed.
  RecallTable(std::vector<double> knots, std::vector<double> fixed, int increasing);

  // With one more label, whose entries are 1 and count in no sum: the factor of a row without one.
  RecallTable with_certain_label() const;

  const std::vector<double>& knots() const { return knots_; }
  std::size_t pieces() const { return knots_.size(); }
  std::size_t size() const { return fixed_.size(); }
  bool estimated() const { return free_.size() > 1; }
  bool monotone() const { return increasing_ >= 0; }
  bool unconstrained() const { return !monotone() && free_.size() * pieces() == size(); }
  // Whether the entry is, or may become, more than zero.
  bool possible(std::size_t entry) const;

  // The same table for answers in whole units, on the points of `find_grid`, if there are any. No
  // answer tells the parts of a unit apart, so no cut may: a knot counts as the next whole number
  // of units, back from the point that is nearest to the interview.
  RecallTable on_grid(std::vector<double> points) const;
  bool has_grid() const { return !grid_.empty(); }
  // For someone interviewed at `age`, the time up to which events are in `piece` or a later one.
  double cut(double age, std::size_t piece) const {
    if (!has_grid() || piece == 0) return age - knots_[piece];
    const std::size_t point = nearest_point(age);
    return grid_[point - std::min(point, units_[piece])];
  }
  // On a grid: its points, each knot in units, and the point nearest to a time. The middle of a
  // unit, which is what a completed age stands for, goes with the point after it.
  const std::vector<double>& grid() const { return grid_; }
  const std::vector<std::size_t>& knots_in_units() const { return units_; }
  std::size_t nearest_point(double time) const {
    const double units = (time - grid_.front()) * per_unit_ + 0.5 + kGridTolerance;
    const double last = static_cast<int>(grid_.size() - 1), within = units < last ? units : last;
    return static_cast<int>(within > 0 ? within : 0);
  }

  // The feasible table under which `counts` answers in each entry are most likely.
  void fit_counts(const double* counts, double* values) const;

  // The Frank-Wolfe gap: the most that the linear function with this `gradient` gains by leaving
  // `values` for another feasible table. For a concave function this bounds the distance from the
  // maximum. `vertex` gets that table.
  double gap(const double* values, const double* gradient, double* vertex = nullptr) const;

  // gradient . step, free of the rounding error that a step's failure to sum to zero would cause.
  double gain(const double* values, const double* gradient, const double* step) const;

  // Moves `values` along `step`, by at most its length, and lands exactly on any bound in the way.
  // Returns the fraction moved.
  double advance(double* values, const double* step) const;

  // Sets to NaN the estimated entries of each piece in which, by the log-likelihood's `gradient`,
  // no answer is expected to lie.
  void blank_unreached(const double* gradient, double* values) const;

  // A direction of movement: the entries in `up` gain what those in `down` lose.
  struct Move {
    std::vector<std::size_t> up, down;
  };
  // A basis of the directions that keep zero entries zero and equal increasing entries equal.
  // Returns whether there was any such bound.
  bool face(const double* values, std::vector<Move>& moves) const;

 private:
  std::size_t entry(std::size_t label, std::size_t piece) const { return label * pieces() + piece; }
  void restore_sums(double* values) const;
  // Among the estimated labels other than the increasing one, the entry with the largest `score`.
  std::size_t best_entry(std::size_t piece, const double* score) const;

  std::size_t certain_ = 0;  // the entries of the label that `with_certain_label` added
  std::vector<double> knots_, fixed_;
  std::vector<double> remaining_;  // what the fixed labels leave in each piece
  std::vector<std::size_t> free_;  // the estimated labels
  int increasing_ = -1;
  std::vector<double> grid_;
  std::vector<std::size_t> units_;  // each knot, on a grid
  double per_unit_ = 0;
};

}  // namespace recallsurv
