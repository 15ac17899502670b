// The interface of the vector kernel, which is compiled once for each instruction set.
//
// Each isa_*.cpp includes this first, then turns its instruction set on and includes the kernel
// inside its own namespace. Library code is thus only ever compiled for the baseline.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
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

// Memory that a kernel may use as vectors of any width. It is not initialised.
class Scratch {
 public:
  void* reserve(std::size_t bytes) {
    if (bytes > size_ * sizeof(CacheLine)) {
      size_ = bytes / sizeof(CacheLine) + 1;
      lines_.reset(new CacheLine[size_]);
    }
    return lines_.get();
  }

 private:
  struct alignas(64) CacheLine {
    double values[8];
  };
  std::unique_ptr<CacheLine[]> lines_;
  std::size_t size_ = 0;
};

// One chunk of one pass over the rows.
struct Pass {
  const Rows& rows;
  const Model& model;
  const double* parameters;
  const Arrangement& arrangement;
  const std::vector<Group>& groups;
  Derivatives& sums;  // added to, unless it is empty; of the Hessian, the lower triangle only
  RowTable by_row;    // written to, unless it is null
  const Quadrature& quadrature;
  Scratch& scratch;
  Team& team;
};

// Rows of one subdomain, with their coordinates.
struct PointBatch {
  static constexpr std::size_t kSize = 1024;
  // Columns a power of 2 apart would compete for the same sets of the cache.
  static constexpr std::size_t kStride = kSize + 8;
  std::size_t size = 0;
  double points[kAxes][kStride], weights[kStride];
  Index rows[kSize];
};

// Consecutive nodes of a grid: the first degree runs from 0, and the other two are fixed.
struct GridLine {
  std::size_t length, second, third;
};

enum class Function { kExp, kExpm1, kLog, kQuickExp, kMillsRatio };

struct Kernel {
  void (*run)(const Pass& pass);
  // Adds the batch to the moments of a grid. Where widths vary, returns the weighted sum of
  // their logs.
  double (*add_moments)(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                        double* moments, Scratch& scratch);
  // Evaluates `count` polynomials, each with a coefficient for every node of a grid. The value of
  // the j-th at row i of the batch is values[j * PointBatch::kStride + i].
  void (*interpolate)(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                      const double* coefficients, std::size_t count, double* values,
                      Scratch& scratch);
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
