// Refitting many resamples, one to a thread at a time.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "bootstrap/readings.hpp"
#include "bootstrap/resampler.hpp"
#include "competing/line.hpp"
#include "npmle/solver.hpp"
#include "parametric/solver.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Resamples first .. first + count - 1. Each writes one row of `values`, all NaN if it failed.
struct Refits {
  const Resampler& resampler;
  std::size_t first, count;
  double* values;
  std::atomic<std::size_t>& done;
};

// A row is what `Readings::write` gives, and then the table.
void refit_npmle(const Refits& refits, const Rows& rows, const RecallTable& table,
                 const NpmleOptions& options, const Readings& readings, Team& team);

// A row has the `width` numbers of `CauseLine::describe`.
void refit_competing(const Refits& refits, const CauseLine& line, const NpmleOptions& options,
                     const std::vector<double>& times, const std::vector<double>& probabilities,
                     std::size_t width, Team& team);

// A row is the model's parameters. `start` may be null.
void refit_parametric(const Refits& refits, const Rows& rows, const Model& model,
                      const std::vector<double>& fixed, const double* start, Team& team);

}  // namespace recallsurv
