// Types common to the terms of the log-likelihood, whatever the kind of row.
#pragma once

#include <cmath>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"

namespace recallsurv {

// A point: the mass of each cell, summing to 1, and the recall table.
struct Estimate {
  Buffer<double> mass;
  std::vector<double> table;
};

// A direction or a gradient: one value for the cdf at each node, and one for each table entry. The
// first and last node cannot move.
struct Direction {
  Buffer<double> cdf;
  std::vector<double> table;
};

// A prefix sum of mass and its rounding error, so that a difference of two keeps its digits however
// little mass lies between them.
struct Prefix {
  double sum, error;
};
// Knuth's two-sum.
inline Prefix operator+(const Prefix& a, const Prefix& b) {
  const double sum = a.sum + b.sum, taken = sum - a.sum;
  return {sum, (a.error + b.error) + ((a.sum - (sum - taken)) + (b.sum - taken))};
}
inline double between(const Prefix& lo, const Prefix& hi) {
  return (hi.sum - lo.sum) + (hi.error - lo.error);
}

// With more cells than this, a pass over rows asks for their nodes ahead of time.
constexpr std::size_t kCachedCells = 40000;

// What a pass over rows adds to: the gradient's difference and the curvature at each node, and the
// gradient and curvature of the table. A product with the curvature uses `nodes` and `entries`
// alone.
struct Sums {
  double *nodes, *entries, *diagonal, *pairs;
};

// log(1 + x) - x, which is -x^2 over a concave function of x. It is -inf once nothing is left.
struct LogRemainder {
  // A lower bound without a branch. It is tight for small x. It is pessimistic for a probability
  // that falls nearly to 0, which Newton's method would need many steps to undo.
  struct Bound {
    double operator()(double x) const {
      const double square = x * x;
      const double near = 2 + x * (4.0 / 3) - square * (1.0 / 6 + 0.5 * square);
      const double far = 2 + x + 0.5 * (x - std::abs(x)), best = near > far ? near : far;
      return -2 * square / (best + std::abs(best));
    }
  };
  // For truncation, where one sum of these is subtracted from another and a bound will not do.
  struct Accurate {
    double operator()(double x) const {
      if (std::abs(x) < 0.25) return x * x * (x * (1.0 / 3 - x * (1.0 / 3)) - 0.5);
      return x > -1 + 1e-9 ? std::log1p(x) - x : -kInf;
    }
  };
};

// The logarithms of many probabilities are nearly all of weight 1; those are multiplied first.
class LogSum {
 public:
  void add(double weight, double probability) {
    if (weight == 1 && probability > 1e-100) {
      product_ *= probability;
      if (product_ < 1e-200) flush();
    } else if (weight > 0 && probability != 1) {
      sum_ += weight * std::log(probability);
    }
  }
  double total() {
    flush();
    return sum_;
  }

 private:
  void flush() {
    sum_ += std::log(product_);
    product_ = 1;
  }
  double sum_ = 0, product_ = 1;
};

}  // namespace recallsurv
