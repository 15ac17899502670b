// The design matrix of a regression. Columns that are mostly 0, such as those of a factor with many
// levels, are stored by row as sparse entries, so that a pass costs no more for their number.
#pragma once

#include <cstddef>
#include <vector>

#include "base/buffer.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

class Design {
 public:
  static constexpr std::size_t kBlock = 256;  // rows, whose columns stay in the nearest cache

  // These `rows` of the columns, scaled. Only the dense columns are centred.
  void build(const std::vector<Column>& columns, const Buffer<Index>& rows, Team& team);

  const std::vector<double>& centers() const { return centers_; }  // 0 for the dense columns
  // The linear predictor of a row with every column at its centre.
  double predictor_at_center(const std::vector<double>& coefficients) const;
  // No row's linear predictor is larger than this in size.
  double predictor_bound(const std::vector<double>& coefficients) const;
  // Whether some column is the same in every row.
  bool has_constant_column() const;
  std::size_t entries_per_row() const { return dense_.size() + entries_.size() / (n_rows_ + 1); }

  // Calls visit(column, value) on the stored entries of row i.
  template <class Visit>
  void each_entry(std::size_t i, Visit visit) const {
    const double* x = values_.data();
    if (dense_.size() == centers_.size()) {
      for (std::size_t c = 0, p = dense_.size(); c < p; ++c) visit(c, x[c * n_rows_ + i]);
      return;
    }
    for (const std::size_t c : dense_) visit(c, x[i]), x += n_rows_;
    for (std::size_t k = first_entry_[i]; k < first_entry_[i + 1]; ++k) {
      visit(std::size_t{entries_[k].column}, entries_[k].value);
    }
  }

  // With X the n <= kBlock rows from `begin` on: out += X coefficients, out += X' weights, and the
  // lower triangle of X' diag(weights) X added to a matrix with rows `stride` apart.
  void add_product(std::size_t begin, std::size_t n, const double* coefficients, double* out) const;
  void add_transposed(std::size_t begin, std::size_t n, const double* weights, double* out) const;
  void add_gram(std::size_t begin, std::size_t n, const double* weights, double* out,
                std::size_t stride) const;

 private:
  struct Entry {
    Index column;
    double value;
  };

  const double* dense_column(std::size_t k) const { return values_.data() + k * n_rows_; }
  template <class Visit>
  void each_sparse(std::size_t begin, std::size_t n, Visit visit) const;

  std::size_t n_rows_ = 0;
  std::vector<std::size_t> dense_;              // the numbers of the dense columns
  Buffer<double> values_;                       // of those, column by column
  Buffer<Entry> entries_;                       // of the others, row by row
  Buffer<std::size_t> first_entry_;             // of each row, and one more
  std::vector<double> centers_, least_, most_;  // of each column as stored
};

}  // namespace recallsurv::semiparametric
