// The weighted sums of the rows' scores in each cluster of a sample, for design-based errors.
#pragma once

#include <cstddef>
#include <vector>

#include "base/buffer.hpp"
#include "parametric/arrangement.hpp"

namespace recallsurv {

struct Clusters {
  const Index* of_row = nullptr;  // null if there are none
  std::size_t count = 0;
};

// Each chunk of the rows sums its runs of one cluster, and the runs are then added in order. So the
// result has the same bits on any threads, however the clusters lie among the chunks.
class ClusterSums {
 public:
  ClusterSums(Clusters clusters, std::size_t width) : clusters_(clusters), width_(width) {}

  // Replaces the runs of a chunk, which has the rows first .. last - 1. Threads may do so at once.
  template <class ScoresOf>
  void set(std::size_t chunk, std::size_t first, std::size_t last, const double* weights,
           ScoresOf scores_of) {
    Runs& runs = chunks_[chunk];
    runs.clusters.clear();
    runs.sums.clear();
    for (std::size_t row = first; row < last; ++row) {
      const double weight = weight_of(weights, row);
      if (!(weight > 0)) continue;
      if (runs.clusters.empty() || runs.clusters.back() != clusters_.of_row[row]) {
        runs.clusters.push_back(clusters_.of_row[row]);
        runs.sums.resize(runs.sums.size() + width_, 0.0);
      }
      double* sums = &runs.sums[runs.sums.size() - width_];
      const double* scores = scores_of(row);
      for (std::size_t j = 0; j < width_; ++j) sums[j] += weight * scores[j];
    }
  }

  RowSink sink(const double* weights) {
    return [this, weights](std::size_t chunk, std::size_t last, RowTable table) {
      set(chunk, table.first_row, last, weights,
          [&](std::size_t row) { return table.row(row, 1 + width_) + 1; });
    };
  }

  // Clusters x width.
  std::vector<double> totals() const {
    std::vector<double> totals(clusters_.count * width_, 0.0);
    for (const Runs& runs : chunks_) {
      const double* sums = runs.sums.data();
      for (const Index cluster : runs.clusters) {
        for (std::size_t j = 0; j < width_; ++j) totals[cluster * width_ + j] += *sums++;
      }
    }
    return totals;
  }

 private:
  struct Runs {
    std::vector<Index> clusters;
    std::vector<double> sums;
  };

  Clusters clusters_;
  std::size_t width_;
  std::vector<Runs> chunks_ = std::vector<Runs>(kMaxChunks);
};

}  // namespace recallsurv
