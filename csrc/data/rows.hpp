// A view of the data that every kernel reads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

namespace recallsurv {

using Index = std::uint32_t;
constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr std::uint8_t kNotYet = 255;
// A time computed as `age - knot` is any endpoint within this relative distance of it. Otherwise
// rounding would open sliver cells and the fit would depend on the unit of time.
constexpr double kCutTolerance = 1e-12;

// The event of row i lies in (lower[i], upper[i]], or at that point if the two are equal. Open
// ends are infinite; nothing is NaN. Interval data have no `age` or `label`.
struct Rows {
  std::size_t size = 0;
  const double* lower = nullptr;
  const double* upper = nullptr;
  const double* age = nullptr;
  const std::uint8_t* label = nullptr;  // a kind of answer, or kNotYet
};

// Row weights; null stands for all ones.
inline double weight_of(const double* weights, std::size_t row) {
  return weights ? weights[row] : 1.0;
}

}  // namespace recallsurv
