// What truncation adds to the NPMLE: a step, a bound on the gap, and checks that an estimate
// exists.
//
// A row seen only if its event lies within its limits adds w log P(window) - w log P(limits). The
// second term is convex in the masses, so the sum is not concave, and its curvature is the
// difference of two matrices of the form in likelihood.hpp. The gradient in a mass is that of the
// windows less the exposure, the sum of w / P(limits) over the rows whose limits hold the cell. The
// preconditioner uses the windows' curvature alone, which is positive definite.
//
// Under truncation on one side the cells are taken from that side: forwards for delayed entry,
// backwards for right truncation. The hazard of a cell is its mass over the mass that is left. In
// the increments of the cumulative hazard the log-likelihood is concave again (see `hazard_gap`).
#pragma once

#include <optional>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "support/problem.hpp"

namespace recallsurv {

// In each of these, `gradient` is that of the windows, without the limits.

// The EM step that fills in only the times of the events: a product-limit estimate from the
// expected counts. It solves right-censored data at once. For truncation on one side.
void product_limit_step(const Problem& problem, const double* gradient, Buffer<double>& mass);

// A bound on what any change of mass can gain, for a `concave` problem. `net` is the gradient of
// the whole log-likelihood in the masses, plus `problem.total`. `work` is scratch.
double hazard_gap(const Problem& problem, const double* net, const Buffer<double>& mass,
                  Buffer<double>& work);

// Where the risk set of a problem truncated on one side first empties while rows are yet to enter.
struct EmptyRiskSet {
  Index cell;    // nobody is known to outlast it
  Index resume;  // the last such cell before the heaviest group of later rows
};
std::optional<EmptyRiskSet> find_empty_risk_set(const Problem& problem);

// The last cell where few at risk make a large step of the curve before most rows enter.
std::optional<Index> find_thin_risk_set(const Problem& problem, const Buffer<double>& mass);

// Cells lo .. hi - 1, not all of them, in which the fit expects no event of a row whose limits
// reach outside. Their mass then tends to zero or is arbitrary: for exact times this is the failure
// of strong connection (Vardi 1985, Annals of Statistics). `gap` is the accuracy of the fit.
// The run has the weight of the rows within it.
std::optional<Problem::Run> find_isolated_cells(const Problem& problem, const double* gradient,
                                                const Buffer<double>& mass, double gap);

}  // namespace recallsurv
