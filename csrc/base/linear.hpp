// Small dense linear algebra.
#pragma once

#include <cmath>
#include <cstddef>
#include <vector>

#include "vecmath/simd.hpp"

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
    std::size_t i = 0;
    for (; i + 4 <= n_; i += 4) {
      if (!factor_rows<4>(i, ridge.data())) return false;
    }
    for (; i < n_; ++i) {
      if (!factor_rows<1>(i, ridge.data())) return false;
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
  // Within a row each entry waits for the one before, so several rows are taken together.
  template <std::size_t kRows>
  bool factor_rows(std::size_t first, const double* ridge) {
    double* const rows = &lower_[first * n_];
    for (std::size_t j = 0; j < first; ++j) {
      const double* other = &lower_[j * n_];
      Simd<double, 4> sums[kRows] = {};
      std::size_t k = 0;
      for (; k + 4 <= j; k += 4) {
        const auto common = Simd<double, 4>::load(other + k);
        for (std::size_t r = 0; r < kRows; ++r) {
          sums[r] += Simd<double, 4>::load(rows + r * n_ + k) * common;
        }
      }
      for (std::size_t r = 0; r < kRows; ++r) {
        double *row = rows + r * n_, sum = sums[r][0];
        for (std::size_t rest = k; rest < j; ++rest) sum += row[rest] * other[rest];
        row[j] = (row[j] - ((sum + sums[r][1]) + (sums[r][2] + sums[r][3]))) * other[j];
      }
    }
    for (std::size_t i = first; i < first + kRows; ++i) {
      double* row = &lower_[i * n_];
      for (std::size_t j = first; j < i; ++j) {
        row[j] = (row[j] - dot(row, &lower_[j * n_], j)) * lower_[j * n_ + j];
      }
      const double pivot = row[i] + ridge[i] - dot(row, row, i);
      if (!(pivot > 0)) return false;
      row[i] = 1 / std::sqrt(pivot);  // the diagonal is kept inverted
    }
    return true;
  }

  std::size_t n_ = 0;
  std::vector<double> lower_;
};

}  // namespace recallsurv
