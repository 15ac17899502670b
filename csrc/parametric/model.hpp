// A parametric model: a family, a share who never have the event, and a model of recall.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "data/rows.hpp"
#include "families/family.hpp"
#include "recall/table.hpp"

namespace recallsurv {

// The C interface and old pickles have these numbers.
enum class RecallKind { kNone, kLogistic, kExponential, kPiecewise };

// A column of a design matrix, read as (value - center) / range. Null values are all ones.
struct Column {
  const double* values = nullptr;
  double center = 0, range = 1;
  bool is_age = false;  // its values are the rows' own ages, so it is no covariate
};

// Consecutive entries of a vector.
struct Block {
  std::size_t first = 0, size = 0;

  std::size_t operator[](std::size_t j) const { return first + j; }
  bool contains(std::size_t i) const { return i - first < size; }
};

// Where each block of parameters lies. They may come in any order, and any may be empty but the
// first two. model.cpp has the table of their names and sizes.
struct Blocks {
  Block location;  // the coefficients of the family's linear predictor
  Block shape;     // the family's other parameters
  Block never;     // the coefficients of the log-odds of never having the event
  // kLogistic     for each label after the first, the coefficients of `odds` and then the slope;
  // kExponential  the log of the mean time to forget (label 0 is exact, label 1 forgotten);
  // kPiecewise    the entries of `table`.
  Block recall;
  Block misdating;  // the drift and the noise (dating_error.hpp)
  std::size_t size = 0;
};

struct Model {
  std::shared_ptr<const Family> family;
  std::vector<Column> location{Column{}};
  std::vector<Column> never;  // empty if all have the event
  RecallKind recall = RecallKind::kNone;
  std::size_t n_labels = 0;
  std::vector<Column> odds{Column{}};  // the first is the intercept
  RecallTable table;
  std::vector<std::string> order{};  // of the blocks, by name; if empty, as in `Blocks`
  bool misdated = false;             // whether dates may be wrong, in rows that have ages
  bool bounded_dates = false;        // whether that depends on limits of truncation; set with `at`
  Blocks at{};                       // set by `checked_model`

  std::size_t size() const { return at.size; }
  bool in_family(std::size_t i) const { return at.location.contains(i) || at.shape.contains(i); }
  // Of logistic recall, for a label after the first: the coefficients of `odds`, and the slope.
  Block odds_of(std::size_t label) const {
    return {at.recall[(label - 1) * (odds.size() + 1)], odds.size()};
  }
  std::size_t slope_of(std::size_t label) const { return odds_of(label)[odds.size()]; }

  // The columns of every block that are neither all ones nor the age.
  std::vector<Column*> covariates();
  bool never_varies() const { return never.size() > 1 || (never.size() == 1 && never[0].values); }
  bool has_covariates() const;
  Model without_recall() const;
  Model with_true_dates() const;
};

// Lays out the blocks. Throws unless the model is complete and has a place for every label of the
// rows. Recall that is certain, and so needs no quadrature, is dropped.
Model checked_model(Model model, const Rows& rows);

// Copies the blocks of parameters that both models have.
void copy_blocks(const Model& from, const double* values, const Model& to, double* out);

}  // namespace recallsurv
