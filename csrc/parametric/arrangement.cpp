#include "parametric/arrangement.hpp"

#include <algorithm>
#include <utility>

namespace recallsurv {
namespace {

// Right-censored windows are grouped apart, since a family then skips the work on their ends.
enum Shape : unsigned { kWindow, kPoint, kCensored, kShapes };

// Each chunk has a Hessian of its own, and these are to hold at most so many numbers.
constexpr std::size_t kHessianEntries = 1 << 23, kFewestChunks = 16;

}  // namespace

void Arrangement::arrange(const Rows& data, const double* row_weights, const Model& model,
                          Selection selection, bool keep_all, Team& team) {
  const std::size_t n = Team::count_chunks(selection.last - selection.first, selection.stride);
  const std::size_t most = kHessianEntries / (model.size() * model.size());
  chunk_rows = chunk_length(n, selection.block, std::clamp(most, kFewestChunks, kMaxChunks));
  const bool recalled = model.recall != RecallKind::kNone && data.label;
  renew(rows, n);
  renew(weights, n);
  chunks.assign(Team::count_chunks(n, chunk_rows), {});
  std::vector<double> totals(chunks.size(), 0.0);
  // Key 0 is for rows without weight; then come the shapes, for kNotYet and for each label.
  const std::size_t n_keys = 1 + kShapes * (1 + (recalled ? model.n_labels : 0));

  Team alone(&team);
  (n > 2 * kBlock ? team : alone)
      .run_chunks(n, chunk_rows, [&](std::size_t begin, std::size_t end) {
        double sum = 0;
        for (std::size_t block = begin; block < end; block += selection.block) {
          const std::size_t count = std::min(selection.block, end - block);
          const auto entry = [&](std::size_t i) {
            return selection.first + (block + i) * selection.stride;
          };
          const auto row_at = [&](std::size_t i) {
            return selection.listed ? selection.listed[entry(i)] : static_cast<Index>(entry(i));
          };
          std::uint8_t keys[kBlock];
          std::size_t next[1 + kShapes * (1 + kMaxLabels)] = {};
          for (std::size_t i = 0; i < count; ++i) {
            const Index row = row_at(i);
            const unsigned label = recalled ? static_cast<std::uint8_t>(data.label[row] + 1) : 0;
            const unsigned shape = (data.lower[row] == data.upper[row]) * kPoint +
                                   (data.upper[row] == kInf) * kCensored;
            keys[i] = static_cast<std::uint8_t>((keep_all | (weight_of(row_weights, row) != 0)) *
                                                (1 + kShapes * label + shape));
            ++next[keys[i]];
          }
          for (std::size_t key = 0, place = block; key < n_keys; ++key) {
            place += std::exchange(next[key], place);
          }
          for (std::size_t i = 0; i < count; ++i) {
            const std::size_t place = next[keys[i]]++;
            rows[place] = row_at(i);
            sum += weights[place] =
                weight_of(row_weights, row_at(i)) * weight_of(selection.factors, entry(i));
          }
          for (std::size_t key = 1; key < n_keys; ++key) {
            const Group group{next[key - 1], next[key], (key - 1) % kShapes == kPoint,
                              static_cast<std::uint8_t>((key - 1) / kShapes - 1)};
            if (group.first < group.last) chunks[begin / chunk_rows].push_back(group);
          }
        }
        totals[begin / chunk_rows] = sum;
      });
  total = 0;
  size = 0;
  for (std::size_t chunk = 0; chunk < chunks.size(); ++chunk) {
    total += totals[chunk];
    for (const Group& group : chunks[chunk]) size += group.last - group.first;
  }
}

}  // namespace recallsurv
