// The interface of the vector kernel, which is compiled once for each instruction set.
//
// Each isa_*.cpp includes this first, then turns its instruction set on and includes the kernel
// inside its own namespace. Library code is thus only ever compiled for the baseline.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "data/rows.hpp"
#include "parametric/arrangement.hpp"
#include "parametric/gauss.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"
#include "vecmath/isa.hpp"

#ifdef RECALLSURV_VECTORS
#define RECALLSURV_INLINE inline __attribute__((always_inline))
#define RECALLSURV_APART __attribute__((noinline))  // compiled once, which keeps the build short
#else
#define RECALLSURV_INLINE inline
#define RECALLSURV_APART
#endif

namespace recallsurv {

// Memory that a kernel may use as vectors of any width.
class Scratch {
 public:
  void* reserve(std::size_t bytes) {
    if (bytes > lines_.size() * sizeof(Line)) lines_.resize(bytes / sizeof(Line) + 1);
    return lines_.data();
  }

 private:
  struct alignas(64) Line {
    double values[8];
  };
  std::vector<Line> lines_;
};

// One share of one pass over the rows.
struct Pass {
  const Rows& rows;
  const Model& model;
  const double* parameters;
  const Arrangement& arrangement;
  const std::vector<Group>& groups;
  Derivatives& sums;  // added to; of the Hessian, the lower triangle only
  // If not null, row `first_row + i` writes its own unweighted log-likelihood and gradient from
  // by_row[i * (1 + parameters)] on, and `sums` is left alone.
  double* by_row;
  std::size_t first_row;
  Scratch& scratch;
  Team& team;
};

enum class Function { kExp, kExpm1, kLog, kQuickExp, kMillsRatio };

struct Kernel {
  void (*run)(const Pass& pass);
  // For tests of the vector maths.
  void (*apply)(Function function, const double* x, std::size_t n, double* y);
};

namespace scalar {
Kernel kernel();
}
namespace baseline {
Kernel kernel();
}
namespace avx2 {
Kernel kernel();
}
namespace avx512 {
Kernel kernel();
}

Kernel kernel_for(Isa isa);

}  // namespace recallsurv
