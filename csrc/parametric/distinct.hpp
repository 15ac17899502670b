// A model on the distinct ones among its rows, covariates and all.
#pragma once

#include <utility>
#include <vector>

#include "data/merged.hpp"
#include "parametric/model.hpp"

namespace recallsurv {

class DistinctModel {
 public:
  // Of the rows first .. last - 1.
  DistinctModel(const Rows& rows, const Model& model, std::size_t first, std::size_t last,
                Team& team)
      : model_(model),
        distinct_(needed(slice(rows, first, last), model), covariates(model_, first),
                  3 * (last - first) / 4, team) {}
  DistinctModel(const Rows& rows, const Model& model, Team& team)
      : DistinctModel(rows, model, 0, rows.size, team) {}

  const Model& model() const { return model_; }
  const Rows& rows() const { return distinct_.rows(); }
  const DistinctRows& distinct() const { return distinct_; }

 private:
  // Columns that the likelihood ignores must not keep rows apart.
  static Rows needed(Rows rows, const Model& model) {
    if (model.recall != RecallKind::kNone) return rows;
    rows.label = nullptr;
    return rows.age_width || model.misdated ? rows : without_interview(rows);
  }

  static std::vector<const double**> covariates(Model& model, std::size_t first) {
    std::vector<const double**> columns;
    for (Column* column : model.covariates()) columns.push_back(&(column->values += first));
    return columns;
  }

  Model model_;
  DistinctRows distinct_;
};

}  // namespace recallsurv
