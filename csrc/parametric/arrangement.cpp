#include "parametric/arrangement.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace recallsurv {
namespace {

// Rows are grouped within blocks, so that the columns of a block are read from the cache.
constexpr std::size_t kBlock = 2048;
constexpr std::size_t kMaxShares = 64;
constexpr std::size_t kMaxLabels = 64;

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
                          Selection selection, bool keep_all, Team& team) {
  const std::size_t n = Team::count_chunks(selection.last - selection.first, selection.stride);
  const std::size_t share = Team::count_chunks(n + 1, kMaxShares * kBlock) * kBlock;
  const bool recalled = model.recall != RecallKind::kNone && data.label;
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
        const std::size_t at = selection.first + (block + i) * selection.stride;
        return selection.listed ? selection.listed[at] : static_cast<Index>(at);
      };
      std::uint8_t keys[kBlock];
      std::size_t next[3 + 2 * kMaxLabels] = {};
      for (std::size_t i = 0; i < size; ++i) {
        const Index row = row_at(i);
        const unsigned label = recalled ? static_cast<std::uint8_t>(data.label[row] + 1) : 0;
        keys[i] = static_cast<std::uint8_t>((keep_all | (weight_of(row_weights, row) != 0)) *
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
        const Group group{next[key - 1], next[key], key % 2 == 0,
                          static_cast<std::uint8_t>((key - 1) / 2 - 1)};
        if (group.first < group.last) shares[begin / share].push_back(group);
      }
    }
    totals[begin / share] = total;
  });
  total = 0;
  for (const double part : totals) total += part;
}

}  // namespace recallsurv
