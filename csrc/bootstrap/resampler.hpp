// A resample is a weight for each row. No row is ever copied.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"

namespace recallsurv {

// Units are drawn with replacement within strata. The ordinary bootstrap has one stratum whose
// units are the rows; the Rao-Wu bootstrap has the clusters, with one draw fewer than there are.
struct Resampler {
  struct Stratum {
    std::size_t first, last;  // its units
    double size;              // what they stand for, plus any units outside the rows at hand
    double draws;             // a unit's weight is multiplied by (times drawn) x size / draws
  };

  std::size_t n_rows = 0;
  const double* weights = nullptr;  // of each row, each time its unit is drawn; null: 1
  const Index* unit = nullptr;      // of each row; null: the row itself
  const double* copies = nullptr;   // how many alike units each stands for; null: 1
  std::vector<Stratum> strata;
  std::uint64_t seed = 0;
  // If given, resample i has the weights replicates[i * n_rows ...] and nothing is drawn.
  const double* replicates = nullptr;
  std::size_t n_replicates = 0;

  // The weights of resample `number`, which depend on nothing but that and the seed.
  const double* draw(std::size_t number, Buffer<double>& row_weights,
                     Buffer<double>& unit_weights) const;
};

}  // namespace recallsurv
