// Eight resamples solved side by side, one in each vector lane, on the cells that they share.
//
// The steps are those of `NpmleSolver` without its safeguards, and mostly in single precision. What
// they find is only a start: that solver certifies it, and goes on from it or begins again if it
// must.
#pragma once

#include <array>
#include <memory>

#include "lanes/shared_cells.hpp"
#include "npmle/solver.hpp"

namespace recallsurv {

class LaneSolver {
 public:
  static constexpr std::size_t kLanes = 8;
  using Weights = std::array<const double*, kLanes>;
  using Starts = std::array<NpmleStart, kLanes>;

  // It takes AVX2. With narrower vectors, one resample at a time is as quick.
  static bool available();
  static std::unique_ptr<LaneSolver> make(const SharedCells& shared, const RecallTable& table,
                                          double tolerance);
  virtual ~LaneSolver() = default;
  // A lane's last digits depend on the other lanes, but not on earlier calls.
  virtual const Starts& solve(const Weights& weights, Team& team) = 0;
};

}  // namespace recallsurv
