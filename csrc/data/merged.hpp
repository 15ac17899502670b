// Equal rows listed once. Whole years leave a survey of any size with about a thousand.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

inline Rows without_interview(Rows rows) {
  rows.age = rows.age_width = nullptr;
  rows.label = nullptr;
  return rows;
}

// The rows first .. last - 1.
Rows slice(Rows rows, std::size_t first, std::size_t last);

// Rows are equal if they agree in the label, in each of kRowColumns, and in any other columns
// given.
class DistinctRows {
 public:
  // Each of `others` points to a column, and is redirected to its distinct rows. If those prove to
  // be more than `most`, or repeats are rare, everything is left as it is.
  DistinctRows(const Rows& rows, std::vector<const double**> others, std::size_t most, Team& team);
  DistinctRows(const DistinctRows&) = delete;
  DistinctRows& operator=(const DistinctRows&) = delete;

  bool merged() const { return !numbers_.empty(); }
  const Rows& rows() const { return rows_; }
  // Which of `rows()` an original row equals.
  std::size_t number_of(std::size_t row) const { return merged() ? numbers_[row] : row; }
  // The weights of `rows()`, from those of the original rows. They may lie in `sums`.
  const double* merge(const double* weights, Buffer<double>& sums, Team& team) const;
  // From `width` numbers for each of `rows()` to as many for each original row, in place.
  void expand(std::size_t width, double* table) const;

 private:
  Rows rows_;
  Buffer<Index> numbers_;
  std::vector<std::vector<double>> columns_;
  std::vector<std::uint8_t> labels_;
};

// The distinct rows with their weights, where they are so few that even the NPMLE gains.
class MergedRows {
 public:
  // Without `answers` the ages and labels are dropped. Truncated rows are not tried.
  MergedRows(const Rows& rows, const double* weights, bool answers, Team& team);

  explicit operator bool() const { return distinct_.merged(); }
  const Rows& rows() const { return distinct_.rows(); }
  const double* weights() const { return weights_.data(); }

 private:
  DistinctRows distinct_;
  Buffer<double> weights_;
};

}  // namespace recallsurv
