// The loop over resamples, for every kind of fit. Each thread takes one batch at a time.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <memory>
#include <vector>

#include "bootstrap/resampler.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Resamples first .. first + count - 1. Each writes one row of `values`, all NaN if it failed.
struct Refits {
  const Resampler& resampler;
  std::size_t first, count;
  double* values;
  std::atomic<std::size_t>& done;
};

// `make()` gives each worker its solver. It sees the weights of `kBatch` resamples in
// prepare(solver, weights, team), and then refit(solver, place in the batch, weights, team, row)
// says of each whether it succeeded. Batches start at multiples of their size and are drawn whole,
// so a resample has the same companions however the work is divided.
template <std::size_t kBatch, class Make, class Prepare, class Refit>
void run_batches(const Refits& refits, std::size_t width, Team& team, Make make, Prepare prepare,
                 Refit refit) {
  if (refits.count == 0) return;
  struct Workspace {
    decltype(make()) solver;
    std::array<Buffer<double>, kBatch> row_weights, unit_weights;
  };
  const Resampler& resampler = refits.resampler;
  const std::size_t end = refits.first + refits.count, begin = refits.first / kBatch * kBatch;
  const std::size_t last = resampler.replicates ? resampler.n_replicates - 1 : end + kBatch;
  const std::size_t n_batches = Team::count_chunks(end - begin, kBatch);
  std::vector<std::unique_ptr<Workspace>> workspaces(std::min(team.workers(), n_batches));
  team.run(n_batches, [&](std::size_t b, std::size_t worker) {
    if (!workspaces[worker]) workspaces[worker].reset(new Workspace{make(), {}, {}});
    Workspace& own = *workspaces[worker];
    Team alone(&team);
    const std::size_t first = begin + b * kBatch;
    std::array<const double*, kBatch> weights;
    for (std::size_t k = 0; k < kBatch; ++k) {
      weights[k] =
          resampler.draw(std::min(first + k, last), own.row_weights[k], own.unit_weights[k]);
    }
    prepare(own.solver, weights, alone);
    for (std::size_t i = std::max(first, refits.first); i < std::min(first + kBatch, end); ++i) {
      double* row = refits.values + (i - refits.first) * width;
      if (!refit(own.solver, i - first, weights[i - first], alone, row))
        std::fill_n(row, width, kNaN);
      ++refits.done;
    }
  });
}

// One at a time: refit(solver, weights, team, row).
template <class Make, class Refit>
void run_each(const Refits& refits, std::size_t width, Team& team, Make make, Refit refit) {
  run_batches<1>(
      refits, width, team, make, [](auto&&...) {},
      [&](auto& solver, std::size_t, auto&&... rest) { return refit(solver, rest...); });
}

}  // namespace recallsurv
