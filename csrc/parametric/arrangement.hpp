// Rows listed by kind, so that the lanes of a vector all take the same path.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "threads/team.hpp"

namespace recallsurv {

constexpr std::size_t kMaxLabels = 64;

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
};

struct Arrangement {
  Buffer<Index> rows;
  Buffer<double> weights;
  // Each chunk is summed by one thread. They depend on the rows alone, never on the threads.
  std::vector<std::vector<Group>> chunks;
  double total = 0;

  // Lists the selected rows; those of weight 0 only with `keep_all`.
  void arrange(const Rows& data, const double* row_weights, const Model& model, Selection selection,
               bool keep_all, Team& team);
};

}  // namespace recallsurv
