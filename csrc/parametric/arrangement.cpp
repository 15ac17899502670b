#include "parametric/arrangement.hpp"

#include <algorithm>
#include <iterator>
#include <stdexcept>
#include <utility>

#include "base/hash.hpp"

namespace recallsurv {
namespace {

// Rows are grouped within blocks, so that the columns of a block are read from the cache.
constexpr std::size_t kBlock = 2048;
constexpr std::size_t kMaxShares = 64;
constexpr std::size_t kMaxLabels = 64;
constexpr int kHashBits = 10;

// Adds the weight of each window that is equal to an earlier one to that one. Returns the new end.
std::size_t merge_equal(const Rows& data, std::size_t first, std::size_t last, Index* rows,
                        double* weights) {
  std::uint16_t seen[1 << kHashBits] = {};  // 1 + a place in the group
  const double* columns[std::size(kRowColumns)];
  std::size_t n_columns = 0, end = first;
  for (const RowColumn& column : kRowColumns) {
    if (data.*column.values) columns[n_columns++] = data.*column.values;
  }
  for (std::size_t i = first; i < last; ++i) {
    const Index row = rows[i];
    std::uint64_t hash = 0;
    for (std::size_t c = 0; c < n_columns; ++c) hash = hash_step(hash, bits_of(columns[c][row]));
    std::uint16_t& slot = seen[hash >> (64 - kHashBits)];
    const std::size_t at = first + (slot ? slot - 1 : 0);
    bool equal = slot > 0;
    for (std::size_t c = 0; c < n_columns; ++c) equal &= columns[c][rows[at]] == columns[c][row];
    if (equal) {
      weights[at] += weights[i];
      continue;
    }
    rows[end] = row;
    weights[end] = weights[i];
    slot = static_cast<std::uint16_t>(++end - first);
  }
  return end;
}

}  // namespace

Model checked_model(Model model, const Rows& rows) {
  if (!model.family || model.location.empty() || model.odds.empty()) {
    throw std::invalid_argument("a model needs at least one column");
  }
  if (model.recall == RecallKind::kNone) return model;
  const std::size_t labels = model.n_labels;
  const bool sized = model.recall == RecallKind::kExponential ? labels == 2
                     : model.recall == RecallKind::kPiecewise
                         ? labels > 0 && labels * model.table.pieces() == model.table.size()
                         : labels > 0;
  if (!sized || labels > kMaxLabels || !rows.label || model.table.size() >= 1 << 16) {
    throw std::invalid_argument("the recall model does not fit its labels");
  }
  unsigned stray = 0;
  for (std::size_t i = 0; i < rows.size; ++i) {
    stray |= static_cast<std::uint8_t>(rows.label[i] + 1) > labels;  // kNotYet wraps to 0
  }
  if (stray) throw std::invalid_argument("a row has a label that the recall model lacks");
  if (model.recall == RecallKind::kLogistic && labels == 1) {
    model.recall = RecallKind::kNone;
    model.odds.resize(1);
  }
  return model;
}

void Arrangement::arrange(const Rows& data, const double* row_weights, const Model& model,
                          Selection selection, bool merge, Team& team) {
  const std::size_t n = Team::count_chunks(selection.last - selection.first, selection.stride);
  const std::size_t share = Team::count_chunks(n + 1, kMaxShares * kBlock) * kBlock;
  const bool recalled = model.recall != RecallKind::kNone;
  merge = merge && (recalled || data.age_width) && !model.has_covariates();
  renew(rows, n);
  renew(weights, n);
  shares.assign(Team::count_chunks(n, share), {});
  std::vector<double> totals(shares.size(), 0.0);
  // Key 0 is for rows without weight; then come windows and points, for kNotYet and each label.
  const std::size_t n_keys = 3 + 2 * (recalled ? model.n_labels : 0);

  team.run_chunks(n, share, [&](std::size_t begin, std::size_t end) {
    double total = 0;
    for (std::size_t block = begin; block < end; block += kBlock) {
      const std::size_t size = std::min(kBlock, end - block);
      const auto row_at = [&](std::size_t i) {
        return static_cast<Index>(selection.first + (block + i) * selection.stride);
      };
      std::uint8_t keys[kBlock];
      std::size_t next[3 + 2 * kMaxLabels] = {};
      for (std::size_t i = 0; i < size; ++i) {
        const Index row = row_at(i);
        const unsigned label = recalled ? static_cast<std::uint8_t>(data.label[row] + 1) : 0;
        keys[i] = static_cast<std::uint8_t>((weight_of(row_weights, row) > 0) *
                                            (1 + 2 * label + (data.lower[row] == data.upper[row])));
        ++next[keys[i]];
      }
      for (std::size_t key = 0, place = block; key < n_keys; ++key) {
        place += std::exchange(next[key], place);
      }
      for (std::size_t i = 0; i < size; ++i) {
        const std::size_t place = next[keys[i]]++;
        rows[place] = row_at(i);
        total += weights[place] = weight_of(row_weights, row_at(i));
      }
      for (std::size_t key = 1; key < n_keys; ++key) {
        Group group{next[key - 1], next[key], key % 2 == 0,
                    static_cast<std::uint8_t>((key - 1) / 2 - 1)};
        if (group.first == group.last) continue;
        if (merge && !group.points && (group.label != kNotYet || data.age_width)) {
          group.last = merge_equal(data, group.first, group.last, rows.data(), weights.data());
        }
        shares[begin / share].push_back(group);
      }
    }
    totals[begin / share] = total;
  });
  total = 0;
  for (const double part : totals) total += part;
}

}  // namespace recallsurv
