// Rows listed by kind, so that the lanes of a vector all take the same path.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv {

constexpr std::size_t kMaxLabels = 64;
// Rows are grouped within blocks, so that a block's columns stay in the cache. Rows that are listed
// by kind already lose nothing by small blocks, and more threads can share them.
constexpr std::size_t kBlock = 2048, kSmallBlock = 256;
// A chunk is whole blocks, and is summed by one thread. Chunks depend on the data alone.
constexpr std::size_t kMaxChunks = 256;

inline std::size_t chunk_length(std::size_t n, std::size_t block, std::size_t most = kMaxChunks) {
  return Team::count_chunks(n + 1, most * block) * block;
}

// Rows that are all points or all windows, with one label. kNotYet means no recall factor.
struct Group {
  std::size_t first, last;  // in the arrangement's lists
  bool points;
  std::uint8_t label;
};

// The rows first, first + stride, ... before `last`; or, given a list, those entries of it.
struct Selection {
  std::size_t first, last, stride = 1;
  const Index* listed = nullptr;
  std::size_t block = kBlock;
  const double* factors = nullptr;  // of the weights, for each entry of the list
};

// For each row from `first_row` on, its unweighted log-likelihood and then its scores.
struct RowTable {
  double* values = nullptr;
  std::size_t first_row = 0;

  double* row(std::size_t i, std::size_t width) const { return values + (i - first_row) * width; }
};

// Takes the table of a chunk of consecutive rows, which end before `last`, on any thread.
using RowSink = std::function<void(std::size_t chunk, std::size_t last, RowTable table)>;

struct Arrangement {
  Buffer<Index> rows;
  Buffer<double> weights;
  std::vector<std::vector<Group>> chunks;
  std::size_t chunk_rows = 0, size = 0;  // the second counts the rows in the groups
  double total = 0;

  // Lists the selected rows; those of weight 0 only with `keep_all`.
  void arrange(const Rows& data, const double* row_weights, const Model& model, Selection selection,
               bool keep_all, Team& team);
};

}  // namespace recallsurv
