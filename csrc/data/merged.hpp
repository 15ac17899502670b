// Equal rows as one row with their weight, where there are few distinct ones, as in whole years.
#pragma once

#include <cstdint>
#include <vector>

#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

class MergedRows {
 public:
  // Keeps the windows, and with `answers` the ages and labels too. It soon gives up on rows that
  // are mostly distinct, and does not try truncated ones.
  MergedRows(const Rows& rows, const double* weights, bool answers, Team& team);

  // Whether the rows were merged. If not, there are none here.
  explicit operator bool() const { return !weights_.empty(); }
  Rows rows() const;
  const double* weights() const { return weights_.data(); }

 private:
  std::vector<double> lower_, upper_, age_, weights_;
  std::vector<std::uint8_t> label_;
};

}  // namespace recallsurv
