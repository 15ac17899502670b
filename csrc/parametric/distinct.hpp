// Rows that are equal, covariates and all, listed once. Whole years leave a survey of any size with
// about a thousand.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv {

class DistinctRows {
 public:
  // Of the rows first .. last - 1. Unless many repeat another, they are left as they are.
  DistinctRows(const Rows& rows, const Model& model, std::size_t first, std::size_t last,
               Team& team);
  DistinctRows(const Rows& rows, const Model& model, Team& team)
      : DistinctRows(rows, model, 0, rows.size, team) {}
  DistinctRows(const DistinctRows&) = delete;
  DistinctRows& operator=(const DistinctRows&) = delete;

  const Rows& rows() const { return rows_; }
  const Model& model() const { return model_; }
  // The weights of `rows()`, from those of the original rows.
  const double* merge(const double* weights, Buffer<double>& merged) const;
  // From `width` numbers for each of `rows()` to as many for each original row, in place.
  void spread(std::size_t width, double* table) const;

 private:
  Rows rows_;
  Model model_;
  Buffer<Index> places_;  // of each original row; empty if they are left as they are
  std::vector<std::vector<double>> columns_;
  std::vector<std::uint8_t> labels_;
};

}  // namespace recallsurv
