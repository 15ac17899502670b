// Small dense linear algebra.
#pragma once

#include <cmath>
#include <cstddef>
#include <vector>

namespace recallsurv {

// Four running sums hide the latency of an addition; their order is fixed.
inline double dot(const double* a, const double* b, std::size_t n) {
  double sum[4] = {0, 0, 0, 0};
  std::size_t i = 0;
  for (; i + 4 <= n; i += 4) {
    for (std::size_t k = 0; k < 4; ++k) sum[k] += a[i + k] * b[i + k];
  }
  for (; i < n; ++i) sum[0] += a[i] * b[i];
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

template <class A, class B>
double dot(const A& a, const B& b) {
  return dot(a.data(), b.data(), a.size());
}

// The factor L L' of a symmetric matrix, read from its lower triangle, row by row.
class Cholesky {
 public:
  // Factors `matrix` + diag(ridge). False unless that is positive definite.
  bool factor(const std::vector<double>& matrix, const std::vector<double>& ridge) {
    n_ = ridge.size();
    lower_ = matrix;
    for (std::size_t i = 0; i < n_; ++i) {
      double* row = &lower_[i * n_];
      for (std::size_t j = 0; j < i; ++j) {
        const double* other = &lower_[j * n_];
        row[j] = (row[j] - dot(row, other, j)) * other[j];
      }
      const double pivot = row[i] + ridge[i] - dot(row, row, i);
      if (!(pivot > 0)) return false;
      row[i] = 1 / std::sqrt(pivot);  // the diagonal is kept inverted
    }
    return true;
  }

  void solve(double* x) const {
    for (std::size_t i = 0; i < n_; ++i) {
      x[i] = (x[i] - dot(&lower_[i * n_], x, i)) * lower_[i * n_ + i];
    }
    for (std::size_t i = n_; i-- > 0;) {
      const double value = x[i] *= lower_[i * n_ + i];
      for (std::size_t j = 0; j < i; ++j) x[j] -= lower_[i * n_ + j] * value;
    }
  }

 private:
  std::size_t n_ = 0;
  std::vector<double> lower_;
};

}  // namespace recallsurv
