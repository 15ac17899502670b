// A whole parametric fit, from raw rows: starting values, rough fits, and the last one.
#pragma once

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "parametric/newton.hpp"
#include "parametric/reduction.hpp"

namespace recallsurv {

// What the refits of one set of rows under many weights share. `start` may be null.
struct RefitPlan {
  RefitPlan(const Rows& rows, const Model& model, const std::vector<double>& fixed,
            const double* start, Isa isa, Team& team);

  const double* start;
  DataScales scales{};
  std::optional<ReductionPlan> reduction;
};

// Keeps its memory from one fit to the next.
class ParametricSolver {
 public:
  ParametricSolver(const Rows& rows, const Model& model, std::vector<double> fixed, Isa isa)
      : rows_(rows), model_(model), fixed_(std::move(fixed)), isa_(isa), likelihood_(rows, isa) {}

  // `start`, if not null, is tried before any starting values from the data.
  ParametricFit fit(const double* weights, const double* start, Team& team);
  // The same, for the parameters and their marks alone. Every call must have the same plan.
  ParametricFit refit(const double* weights, const RefitPlan& plan, Team& team);

  // Whether a fit found the distribution of the event, whatever became of the recall model.
  bool found_distribution(const ParametricFit& fit) const;

 private:
  bool obstructed(const double* weights, ParametricFit& fit) const;
  bool all_fixed() const;
  Derivatives maximize(const Model& model, const double* weights, std::size_t stride, Goal goal,
                       ParametricFit& fit, Team& team);
  std::optional<Derivatives> improve(const Model& model, const double* weights, std::size_t stride,
                                     std::vector<double>& best, ParametricFit& fit, Team& team);
  std::vector<double> first_guess(const double* weights, std::size_t stride, ParametricFit& fit,
                                  Team& team);
  void fit_rows(const double* weights, const double* start, Goal goal, ParametricFit& fit,
                Team& team);
  bool climb(ReducedLikelihood& reduced, Goal goal, ErrorBounds& bounds, ParametricFit& fit,
             Team& team);
  bool fit_reduced(const double* weights, ParametricFit& fit, Team& team);

  Rows rows_;
  const Model& model_;
  std::vector<double> fixed_;
  Isa isa_;
  ParametricLikelihood likelihood_;
  std::optional<ReducedLikelihood> reduced_;  // for refits
  DataScales scales_{};
};

}  // namespace recallsurv
