#include "parametric/arrangement.hpp"

#include <algorithm>
#include <utility>

namespace recallsurv {
namespace {

// Rows are grouped within blocks, so that the columns of a block are read from the cache.
constexpr std::size_t kBlock = 2048;
constexpr std::size_t kMaxChunks = 64;

}  // namespace

void Arrangement::arrange(const Rows& data, const double* row_weights, const Model& model,
                          Selection selection, bool keep_all, Team& team) {
  const std::size_t n = Team::count_chunks(selection.last - selection.first, selection.stride);
  const std::size_t chunk = Team::count_chunks(n + 1, kMaxChunks * kBlock) * kBlock;
  const bool recalled = model.recall != RecallKind::kNone && data.label;
  renew(rows, n);
  renew(weights, n);
  chunks.assign(Team::count_chunks(n, chunk), {});
  std::vector<double> totals(chunks.size(), 0.0);
  // Key 0 is for rows without weight; then come windows and points, for kNotYet and each label.
  const std::size_t n_keys = 3 + 2 * (recalled ? model.n_labels : 0);

  team.run_chunks(n, chunk, [&](std::size_t begin, std::size_t end) {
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
        if (group.first < group.last) chunks[begin / chunk].push_back(group);
      }
    }
    totals[begin / chunk] = total;
  });
  total = 0;
  for (const double part : totals) total += part;
}

}  // namespace recallsurv
