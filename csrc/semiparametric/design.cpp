#include "semiparametric/design.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "base/linear.hpp"
#include "threads/passes.hpp"

namespace recallsurv::semiparametric {
namespace {

// A column is sparse if at most one row in so many is not 0, and the columns are more than this.
constexpr std::size_t kSparseRatio = 8;

}  // namespace

void Design::build(const std::vector<Column>& columns, const Buffer<Index>& rows, Team& team) {
  const std::size_t n = n_rows_ = rows.size(), p = columns.size(), most = n / kSparseRatio;
  std::vector<std::vector<Index>> nonzero(p);
  team.run(p > kSparseRatio ? p : 0, [&](std::size_t c, std::size_t) {
    for (Index i = 0; i < n && nonzero[c].size() <= most; ++i) {
      if (columns[c].values[rows[i]] != 0) nonzero[c].push_back(i);
    }
  });
  dense_.clear();
  for (std::vector<double>* values : {&centers_, &least_, &most_}) values->assign(p, 0.0);
  for (std::size_t c = 0; c < p; ++c) {
    if (p > kSparseRatio && nonzero[c].size() <= most) continue;
    dense_.push_back(c);
    nonzero[c].clear();
  }

  entries_.clear();
  if (dense_.size() < p) {
    // A counting sort by row. Filling it moves each row's start down into its place.
    first_entry_.assign(n + 2, 0);
    for (const std::vector<Index>& listed : nonzero) {
      for (const Index i : listed) ++first_entry_[i + 2];
    }
    std::partial_sum(first_entry_.begin(), first_entry_.end(), first_entry_.begin());
    entries_.resize(first_entry_.back());
    for (Index c = 0; c < p; ++c) {
      centers_[c] = columns[c].center / columns[c].range;
      for (const Index i : nonzero[c]) {
        const double value = columns[c].values[rows[i]] / columns[c].range;
        entries_[first_entry_[i + 1]++] = {c, value};
        least_[c] = std::min(least_[c], value);
        most_[c] = std::max(most_[c], value);
      }
    }
  }

  renew(values_, n * dense_.size());
  for (std::size_t k = 0; k < dense_.size(); ++k) {
    const std::size_t c = dense_[k];
    const Column from = columns[c];
    double *to = values_.data() + k * n, scale = 1 / from.range;
    each(team, n, [=, row = rows.data()](std::size_t i) {
      to[i] = (from.values[row[i]] - from.center) * scale;
    });
    const double first = n > 0 ? to[0] : 0;
    centers_[c] = 0;
    least_[c] = first - max_of(team, n, [=](std::size_t i) { return first - to[i]; });
    most_[c] = first + max_of(team, n, [=](std::size_t i) { return to[i] - first; });
  }
}

double Design::predictor_at_center(const std::vector<double>& coefficients) const {
  return dot(centers_, coefficients);
}

double Design::predictor_bound(const std::vector<double>& coefficients) const {
  double bound = 0;
  for (std::size_t c = 0; c < coefficients.size(); ++c) {
    bound += std::abs(coefficients[c]) * std::max(-least_[c], most_[c]);
  }
  return bound;
}

bool Design::has_constant_column() const {
  return !std::equal(least_.begin(), least_.end(), most_.begin(), std::less<>());
}

// Calls visit(place among the n rows, entry).
template <class Visit>
void Design::each_sparse(std::size_t begin, std::size_t n, Visit visit) const {
  for (std::size_t i = 0; i < n && !entries_.empty(); ++i) {
    for (std::size_t k = first_entry_[begin + i]; k < first_entry_[begin + i + 1]; ++k) {
      visit(i, entries_[k]);
    }
  }
}

void Design::add_product(std::size_t begin, std::size_t n, const double* coefficients,
                         double* out) const {
  vectorized([=] {
    for (std::size_t k = 0; k < dense_.size(); ++k) {
      const double *x = dense_column(k) + begin, coefficient = coefficients[dense_[k]];
      for (std::size_t i = 0; i < n; ++i) out[i] += coefficient * x[i];
    }
  });
  each_sparse(begin, n,
              [&](std::size_t i, Entry x) { out[i] += coefficients[x.column] * x.value; });
}

void Design::add_transposed(std::size_t begin, std::size_t n, const double* weights,
                            double* out) const {
  vectorized([=] {
    for (std::size_t k = 0; k < dense_.size(); ++k) {
      out[dense_[k]] += long_dot(dense_column(k) + begin, weights, n);
    }
  });
  each_sparse(begin, n, [&](std::size_t i, Entry x) { out[x.column] += weights[i] * x.value; });
}

void Design::add_gram(std::size_t begin, std::size_t n, const double* weights, double* out,
                      std::size_t stride) const {
  vectorized([=] {
    alignas(64) double weighted[kBlock];
    for (std::size_t k = 0; k < dense_.size(); ++k) {
      const double* x = dense_column(k) + begin;
      for (std::size_t i = 0; i < n; ++i) weighted[i] = weights[i] * x[i];
      for (std::size_t l = 0; l <= k; ++l) {
        out[dense_[k] * stride + dense_[l]] += long_dot(weighted, dense_column(l) + begin, n);
      }
    }
  });
  each_sparse(begin, n, [&](std::size_t i, Entry x) {
    std::size_t seen = 0;
    each_entry(begin + i, [&](std::size_t c, double value) {
      // Two sparse entries meet twice, once from each side.
      if (seen++ >= dense_.size() && c > x.column) return;
      const std::size_t own = x.column;
      out[std::max(c, own) * stride + std::min(c, own)] += weights[i] * x.value * value;
    });
  });
}

}  // namespace recallsurv::semiparametric
