#include "parametric/distinct.hpp"

#include <algorithm>

#include "base/hash.hpp"

namespace recallsurv {
namespace {

// The search ends once the distinct rows are this many more than a quarter of those seen.
constexpr std::size_t kPatience = 4096;

struct Key {
  std::vector<const double*> columns;
  const std::uint8_t* label;

  std::uint64_t hash(std::size_t row) const {
    std::uint64_t hash = label ? label[row] : 0;
    for (const double* column : columns) hash = hash_step(hash, bits_of(column[row]));
    return hash;
  }
  bool equal(std::size_t a, std::size_t b) const {
    std::uint64_t apart = label ? label[a] ^ label[b] : 0;
    for (const double* column : columns) apart |= bits_of(column[a]) ^ bits_of(column[b]);
    return apart == 0;
  }
};

// The first row of each set of equal ones, and each row's place among those. Empty if too many.
std::vector<Index> find_firsts(const Key& key, std::size_t n, Buffer<Index>& places, Team& team) {
  int bits = bits_for(4 * std::min(n + 1, kPatience));
  std::vector<Index> slots(std::size_t{1} << bits), firsts;  // a slot holds 1 + a place
  const auto slot_of = [&](std::size_t row) -> Index& {
    std::size_t at = key.hash(row) >> (64 - bits);
    while (slots[at] && !key.equal(firsts[slots[at] - 1], row)) at = (at + 1) & (slots.size() - 1);
    return slots[at];
  };
  for (std::size_t row = 0; row < n; ++row) {
    if (row % kPatience == 0) team.checkpoint();
    Index& slot = slot_of(row);
    if (!slot) {
      firsts.push_back(static_cast<Index>(row));
      if (firsts.size() > std::min(kPatience + row / 4, 3 * n / 4)) return {};
      slot = static_cast<Index>(firsts.size());
    }
    places.push_back(slot - 1);
    if (2 * firsts.size() < slots.size()) continue;
    slots.assign(std::size_t{1} << ++bits, 0);
    for (std::size_t i = 0; i < firsts.size(); ++i) slot_of(firsts[i]) = static_cast<Index>(i + 1);
  }
  return firsts;
}

}  // namespace

DistinctRows::DistinctRows(const Rows& rows, const Model& model, std::size_t first,
                           std::size_t last, Team& team)
    : rows_(rows), model_(model) {
  const bool recalled = model.recall != RecallKind::kNone;
  rows_.size = last - first;
  rows_.label = recalled ? rows.label + first : nullptr;
  if (!recalled && !rows.age_width) rows_.age = nullptr;
  std::vector<const double**> columns;
  for (const RowColumn& column : kRowColumns) {
    if (rows_.*column.values) columns.push_back(&(rows_.*column.values));
  }
  for (std::vector<Column>* design : {&model_.location, &model_.never, &model_.odds}) {
    for (Column& column : *design) {
      if (column.values) columns.push_back(&column.values);
    }
  }
  Key key{{}, rows_.label};
  for (const double** column : columns) key.columns.push_back(*column += first);

  const std::vector<Index> firsts = find_firsts(key, rows_.size, places_, team);
  if (firsts.empty()) {
    release(places_);
    return;
  }
  rows_.size = firsts.size();
  for (const double** column : columns) {
    std::vector<double>& kept = columns_.emplace_back();
    for (const Index row : firsts) kept.push_back((*column)[row]);
    *column = kept.data();
  }
  if (!recalled) return;
  for (const Index row : firsts) labels_.push_back(key.label[row]);
  rows_.label = labels_.data();
}

const double* DistinctRows::merge(const double* weights, Buffer<double>& merged) const {
  if (places_.empty()) return weights;
  double* sums = renew(merged, rows_.size);
  std::fill_n(sums, rows_.size, 0.0);
  for (std::size_t row = 0; row < places_.size(); ++row)
    sums[places_[row]] += weight_of(weights, row);
  return sums;
}

// No row's place is after the row itself.
void DistinctRows::spread(std::size_t width, double* table) const {
  for (std::size_t row = places_.size(); row-- > 0;) {
    if (places_[row] < row) std::copy_n(table + places_[row] * width, width, table + row * width);
  }
}

}  // namespace recallsurv
