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
#include "parametric/subdomains.hpp"
#include "threads/team.hpp"
#include "vecmath/simd.hpp"

#ifdef RECALLSURV_VECTORS
#define RECALLSURV_NOINLINE __attribute__((noinline))  // compiled once, which keeps the build short
#else
#define RECALLSURV_NOINLINE
#endif

namespace recallsurv {

// Memory that a kernel may use as vectors of any width.
class Scratch {
 public:
  void* reserve(std::size_t bytes) {
    if (bytes > lines_.size() * sizeof(CacheLine)) lines_.resize(bytes / sizeof(CacheLine) + 1);
    return lines_.data();
  }

 private:
  struct alignas(64) CacheLine {
    double values[8];
  };
  std::vector<CacheLine> lines_;
};

// One chunk of one pass over the rows.
struct Pass {
  const Rows& rows;
  const Model& model;
  const double* parameters;
  const Arrangement& arrangement;
  const std::vector<Group>& groups;
  Derivatives& sums;  // added to, unless it is empty; of the Hessian, the lower triangle only
  // If not null, row i writes its own unweighted log-likelihood and gradient from
  // by_row[i * (1 + parameters)] on.
  double* by_row;
  const Quadrature& quadrature;
  Scratch& scratch;
  Team& team;
};

// Rows of one subdomain, waiting to be summed.
struct PointBatch {
  static constexpr std::size_t kSize = 256;
  std::size_t size = 0;
  double places[kAxes][kSize], weights[kSize];
};

// Consecutive nodes of a grid: the first degree runs from 0, and the other two are fixed.
struct GridLine {
  std::size_t length, second, third;
};

enum class Function { kExp, kExpm1, kLog, kQuickExp, kMillsRatio };

struct Kernel {
  void (*run)(const Pass& pass);
  // Empties the batch into the moments of a grid. Where widths vary, returns the weighted sum of
  // their logs.
  double (*add_moments)(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                        double* moments, Scratch& scratch);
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
