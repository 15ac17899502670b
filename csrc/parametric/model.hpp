// A parametric model: time, or its logarithm, is location + scale x a standard law.
#pragma once

#include <cstddef>
#include <vector>

#include "data/rows.hpp"
#include "recall/table.hpp"

namespace recallsurv {

enum class Law { kExtreme, kLogistic, kNormal };
enum class RecallKind { kNone, kLogistic, kExponential, kPiecewise };

// A column of a design matrix, read as (value - center) / range. Null values are all ones.
struct Column {
  const double* values = nullptr;
  double center = 0, range = 1;
};

// The parameters are the coefficients of the location, the log of the scale, and then for
//   kLogistic     for each label after the first, the coefficients of `odds` and then the slope;
//   kExponential  the log of the mean time to forget (label 0 is exact, label 1 forgotten);
//   kPiecewise    the entries of `table`.
struct Model {
  Law law = Law::kExtreme;
  bool log_time = true;
  std::vector<Column> location{Column{}};
  RecallKind recall = RecallKind::kNone;
  std::size_t n_labels = 0;
  std::vector<Column> odds{Column{}};  // the first is the intercept
  RecallTable table;

  std::size_t scale_at() const { return location.size(); }
  std::size_t recall_at() const { return location.size() + 1; }
  std::size_t odds_at(std::size_t label) const {
    return recall_at() + (label - 1) * (odds.size() + 1);
  }
  std::size_t slope_at(std::size_t label) const { return odds_at(label) + odds.size(); }

  std::size_t size() const {
    if (recall == RecallKind::kLogistic) return odds_at(n_labels);
    return recall_at() + (recall == RecallKind::kExponential) +
           (recall == RecallKind::kPiecewise ? table.size() : 0);
  }

  bool has_covariates() const {
    return location.size() > 1 || location[0].values || odds.size() > 1;
  }
};

// Throws unless the model is whole and has a place for every label of the rows.
void check_model(const Model& model, const Rows& rows);

}  // namespace recallsurv
