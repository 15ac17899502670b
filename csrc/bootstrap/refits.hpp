// What each kind of fit keeps of a resample.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "bootstrap/loop.hpp"
#include "bootstrap/summaries.hpp"
#include "competing/stacked_axes.hpp"
#include "npmle/solver.hpp"
#include "parametric/solver.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// A row is what `CurveSummaries::write` gives, and then the table.
void refit_npmle(const Refits& refits, const Rows& rows, const RecallTable& table,
                 const NpmleOptions& options, const CurveSummaries& summaries, Team& team);

// A row has the `width` numbers of `StackedAxes::summarize`.
void refit_competing(const Refits& refits, const StackedAxes& axes, const NpmleOptions& options,
                     const std::vector<double>& times, const std::vector<double>& probabilities,
                     double after, std::size_t width, Team& team);

// A row is the model's parameters. `start` may be null.
void refit_parametric(const Refits& refits, const Rows& rows, const Model& model,
                      const std::vector<double>& fixed, const double* start, Team& team);

}  // namespace recallsurv
