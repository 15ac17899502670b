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
// ends are infinite; nothing is NaN. Any other column may be null.
struct Rows {
  std::size_t size = 0;
  const double* lower = nullptr;
  const double* upper = nullptr;
  const double* age = nullptr;          // at interview
  const std::uint8_t* label = nullptr;  // a kind of answer, or kNotYet; it needs `age`
  // The row was sampled only because entry < event <= limit, and its window lies within them.
  const double* entry = nullptr;
  const double* limit = nullptr;
  // The interview lies anywhere in a span this long, with `age` at its middle.
  const double* age_width = nullptr;
};

// Every column of numbers, by its name in Python. The binding fills them, and rows are merged as
// equal, through this list.
struct RowColumn {
  const char* name;
  const double* Rows::* values;
};
constexpr RowColumn kRowColumns[] = {{"lower", &Rows::lower}, {"upper", &Rows::upper},
                                     {"age", &Rows::age},     {"entry", &Rows::entry},
                                     {"limit", &Rows::limit}, {"age_width", &Rows::age_width}};

inline Rows untruncated(Rows rows) {
  rows.entry = rows.limit = nullptr;
  return rows;
}

// Row weights; null stands for all ones.
inline double weight_of(const double* weights, std::size_t row) {
  return weights ? weights[row] : 1.0;
}

}  // namespace recallsurv
