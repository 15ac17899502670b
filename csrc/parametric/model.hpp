// A parametric model: a family, a share who never have the event, and a model of recall.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "data/rows.hpp"
#include "families/family.hpp"
#include "recall/table.hpp"

namespace recallsurv {

enum class RecallKind { kNone, kLogistic, kExponential, kPiecewise };

// A column of a design matrix, read as (value - center) / range. Null values are all ones.
struct Column {
  const double* values = nullptr;
  double center = 0, range = 1;
};

// The parameters are the coefficients of `location`, the family's shapes, the coefficients of
// `never`, and then for
//   kLogistic     for each label after the first, the coefficients of `odds` and then the slope;
//   kExponential  the log of the mean time to forget (label 0 is exact, label 1 forgotten);
//   kPiecewise    the entries of `table`.
struct Model {
  std::shared_ptr<const Family> family;
  std::vector<Column> location{Column{}};  // of the family's predictor
  std::vector<Column> never;  // of the log-odds of never having the event; empty if all have it
  RecallKind recall = RecallKind::kNone;
  std::size_t n_labels = 0;
  std::vector<Column> odds{Column{}};  // the first is the intercept
  RecallTable table;

  std::size_t shape_at() const { return location.size(); }
  std::size_t never_at() const { return shape_at() + family->n_shapes; }
  std::size_t recall_at() const { return never_at() + never.size(); }
  std::size_t odds_at(std::size_t label) const {
    return recall_at() + (label - 1) * (odds.size() + 1);
  }
  std::size_t slope_at(std::size_t label) const { return odds_at(label) + odds.size(); }

  std::size_t size() const {
    if (recall == RecallKind::kLogistic) return odds_at(n_labels);
    return recall_at() + (recall == RecallKind::kExponential) +
           (recall == RecallKind::kPiecewise ? table.size() : 0);
  }

  bool never_varies() const { return never.size() > 1 || (never.size() == 1 && never[0].values); }
  bool has_covariates() const {
    return location.size() > 1 || location[0].values || never_varies() || odds.size() > 1;
  }
};

// Throws unless the model is whole and has a place for every label of the rows. Recall that is
// certain, and so needs no quadrature, is dropped.
Model checked_model(Model model, const Rows& rows);

}  // namespace recallsurv
