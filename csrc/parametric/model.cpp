#include "parametric/model.hpp"

#include <algorithm>
#include <stdexcept>

#include "parametric/arrangement.hpp"

namespace recallsurv {
namespace {

std::size_t recall_size(const Model& model) {
  if (model.recall == RecallKind::kLogistic) return (model.n_labels - 1) * (model.odds.size() + 1);
  if (model.recall == RecallKind::kPiecewise) return model.table.size();
  return model.recall == RecallKind::kExponential;
}

struct BlockType {
  const char* name;  // as in Python
  Block Blocks::* place;
  std::size_t (*size)(const Model&);
  std::vector<Column> Model::* design;  // or null
};

const BlockType kBlockTypes[] = {
    {"location", &Blocks::location, [](const Model& m) { return m.location.size(); },
     &Model::location},
    {"shape", &Blocks::shape, [](const Model& m) { return m.family->n_shapes; }, nullptr},
    {"never", &Blocks::never, [](const Model& m) { return m.never.size(); }, &Model::never},
    {"recall", &Blocks::recall, recall_size, &Model::odds},
    {"misdating", &Blocks::misdating, [](const Model& m) { return std::size_t{2} * m.misdated; },
     nullptr},
};

Blocks lay_out(const Model& model) {
  Blocks at;
  const auto append = [&](const BlockType& type) {
    at.*type.place = {at.size, type.size(model)};
    at.size += type.size(model);
  };
  for (const std::string& name : model.order) {
    for (const BlockType& type : kBlockTypes) {
      if (name == type.name) append(type);
    }
  }
  std::size_t size = 0;
  for (const BlockType& type : kBlockTypes) {
    if (model.order.empty()) append(type);
    if ((at.*type.place).size != type.size(model))
      throw std::invalid_argument(std::string("the order of the blocks lacks ") + type.name);
    size += type.size(model);
  }
  if (size != at.size) throw std::invalid_argument("the order of the blocks repeats one");
  return at;
}

void check_labels(const Model& model, const Rows& rows) {
  const std::size_t labels = model.n_labels;
  const bool sized = model.recall == RecallKind::kExponential ? labels == 2
                     : model.recall == RecallKind::kPiecewise
                         ? labels > 0 && labels * model.table.pieces() == model.table.size()
                         : labels > 0;
  if (!sized || labels > kMaxLabels || !rows.label || model.table.size() >= 1 << 16) {
    throw std::invalid_argument("the recall model does not fit its labels");
  }
  unsigned unknown = 0;
  for (std::size_t i = 0; i < rows.size; ++i) {
    unknown |= static_cast<std::uint8_t>(rows.label[i] + 1) > labels;  // kNotYet wraps to 0
  }
  if (unknown) throw std::invalid_argument("a row has a label that the recall model lacks");
}

}  // namespace

std::vector<Column*> Model::covariates() {
  std::vector<Column*> columns;
  for (const BlockType& type : kBlockTypes) {
    if (!type.design) continue;
    for (Column& column : this->*type.design) {
      if (column.values) columns.push_back(&column);
    }
  }
  return columns;
}

bool Model::has_covariates() const { return !Model(*this).covariates().empty(); }

Model Model::without_recall() const {
  Model model = *this;
  model.recall = RecallKind::kNone;
  model.odds.resize(1);
  model.at = lay_out(model);
  return model;
}

Model Model::with_true_dates() const {
  Model model = *this;
  model.misdated = model.bounded_dates = false;
  model.at = lay_out(model);
  return model;
}

Model checked_model(Model model, const Rows& rows) {
  if (!model.family || model.location.empty() || model.odds.empty()) {
    throw std::invalid_argument("a model needs at least one column");
  }
  if (model.recall != RecallKind::kNone) check_labels(model, rows);
  model.bounded_dates = model.misdated && rows.entry;
  const bool certain = model.recall == RecallKind::kLogistic && model.n_labels == 1;
  if (certain || model.recall == RecallKind::kNone) return model.without_recall();
  for (Column& column : model.odds) {
    if (column.values && std::equal(rows.age, rows.age + rows.size, column.values))
      column = {nullptr, column.center, column.range, true};
  }
  model.at = lay_out(model);
  return model;
}

void copy_blocks(const Model& from, const double* values, const Model& to, double* out) {
  for (const BlockType& type : kBlockTypes) {
    const Block source = from.at.*type.place, target = to.at.*type.place;
    if (source.size == target.size)
      std::copy_n(values + source.first, source.size, out + target.first);
  }
}

}  // namespace recallsurv
