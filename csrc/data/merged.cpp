#include "data/merged.hpp"

#include <algorithm>

#include "data/key_table.hpp"

namespace recallsurv {
namespace {

// The search ends once the distinct rows are this many more than a quarter of those read.
constexpr std::size_t kAllowance = 4096;
// For MergedRows.
constexpr std::size_t kLeastRows = 4096, kLeastRepeats = 16;

std::size_t most_to_merge(const Rows& rows) {
  return rows.size < kLeastRows || rows.entry ? 0 : std::min(rows.size / kLeastRepeats, kAllowance);
}

}  // namespace

Rows slice(Rows rows, std::size_t first, std::size_t last) {
  rows.size = last - first;
  for (const RowColumn& column : kRowColumns) {
    if (rows.*column.values) rows.*column.values += first;
  }
  if (rows.label) rows.label += first;
  return rows;
}

DistinctRows::DistinctRows(const Rows& rows, std::vector<const double**> columns, std::size_t most,
                           Team& team)
    : rows_(rows) {
  if (most == 0) return;
  for (const RowColumn& column : kRowColumns) {
    if (rows_.*column.values) columns.push_back(&(rows_.*column.values));
  }
  std::vector<const double*> values;
  for (const double** column : columns) values.push_back(*column);
  const auto word = [values = values.data(), label = rows.label](std::size_t row, std::size_t k) {
    return k > 0 ? bits_of(values[k - 1][row]) : std::uint64_t{label ? label[row] : 0u};
  };
  const auto too_many = [most](std::size_t distinct, std::size_t read) {
    return distinct > std::min(most, kAllowance + read / 4);
  };
  const std::vector<Index> firsts =
      number_rows(rows.size, 1 + values.size(), word, too_many, renew(numbers_, rows.size), team);
  if (firsts.empty()) {
    release(numbers_);
    return;
  }
  rows_.size = firsts.size();
  for (const double** column : columns) {
    std::vector<double>& kept = columns_.emplace_back(firsts.size());
    for (std::size_t i = 0; i < kept.size(); ++i) kept[i] = (*column)[firsts[i]];
    *column = kept.data();
  }
  if (!rows.label) return;
  for (const Index row : firsts) labels_.push_back(rows.label[row]);
  rows_.label = labels_.data();
}

const double* DistinctRows::merge(const double* weights, Buffer<double>& sums, Team& team) const {
  if (!merged()) return weights;
  // Each chunk has sums of its own, which must be few beside its rows.
  const std::size_t n = numbers_.size(), size = rows_.size;
  const std::size_t chunk = std::max<std::size_t>(1 << 16, 32 * size);
  sums.assign(Team::count_chunks(n, chunk) * size, 0.0);
  team.run_chunks(n, chunk, [&](std::size_t begin, std::size_t end) {
    double* own = &sums[begin / chunk * size];
    const Index* numbers = numbers_.data();
    for (std::size_t row = begin; row < end; ++row) own[numbers[row]] += weight_of(weights, row);
  });
  for (std::size_t first = size; first < sums.size(); first += size) {
    for (std::size_t i = 0; i < size; ++i) sums[i] += sums[first + i];
  }
  return sums.data();
}

// No row's number is above its own index, so going backwards overwrites nothing that is needed.
void DistinctRows::expand(std::size_t width, double* table) const {
  for (std::size_t row = numbers_.size(); row-- > 0;) {
    if (numbers_[row] < row) std::copy_n(table + numbers_[row] * width, width, table + row * width);
  }
}

MergedRows::MergedRows(const Rows& rows, const double* weights, bool answers, Team& team)
    : distinct_(answers ? rows : without_interview(rows), {}, most_to_merge(rows), team) {
  distinct_.merge(weights, weights_, team);
}

}  // namespace recallsurv
