// Competing events as one ordinary problem: the causes' time axes laid end to end.
//
// A row with a known cause is an interval of that cause's axis, and any other row is a mixture of
// one interval a cause. Every second axis runs backwards, so that the intervals of a "not yet" join
// in pairs. With two causes it is then a single interval, and the problem is Turnbull's.
#pragma once

#include <cstdint>
#include <vector>

#include "npmle/solver.hpp"
#include "support/layout.hpp"

namespace recallsurv {

constexpr std::int32_t kNoCause = -1;

// A cell with mass. It has no cause if no row of a known cause covers it.
struct CauseCell {
  double lower, upper, mass;
  std::int32_t cause;
};

class StackedAxes {
 public:
  // `causes` has a number below `n_causes`, or kNoCause, for each row.
  StackedAxes(const Rows& rows, const std::int32_t* causes, Index n_causes,
              const RecallTable& table, Team& team);

  // The problem to solve. The times of the layout are positions on the stacked axis.
  const RecallTable& table() const { return table_; }
  const Layout& layout() const { return stacked_; }
  Layout take_layout() { return std::move(stacked_); }

  // The cells of a fit with these `weights`, in order of their upper ends.
  std::vector<CauseCell> cells(const NpmleFit& fit, const double* weights) const;
  // Writes the cdf at `times`, the quantiles at `probabilities` (both increasing), each cause's
  // incidence at `times`, and the recall table, among those without an event by `after`.
  // Returns whether there are any.
  bool summarize(const NpmleFit& fit, const double* weights, const std::vector<double>& times,
                 const std::vector<double>& probabilities, double after, double* out) const;

 private:
  Piece on_axis(Index cause, Piece piece) const;
  void add_row(const Piece* first, const Piece* last, Index row, std::int32_t cause);
  void order_plain();

  RecallTable table_;
  Index n_causes_, n_entries_, top_ = 0;
  Buffer<double> times_;
  Layout stacked_;
  bool any_unknown_ = false;
  Buffer<Layout::Plain> known_;  // the intervals with a cause, kept only if some cause is unknown
};

}  // namespace recallsurv
