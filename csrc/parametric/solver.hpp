// A whole parametric fit: starting values, rough fits of some of the rows, and the fit of them all,
// through their reduction where that pays.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "parametric/cluster_sums.hpp"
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

// How closely a fit on reduced rows must agree with the rows themselves.
struct Accuracy;

// Keeps its memory from one fit to the next.
class ParametricSolver {
 public:
  // `fixed` has the value of each parameter that is held, and NaN for the others.
  ParametricSolver(const Rows& rows, const Model& model, std::vector<double> fixed, Isa isa,
                   Clusters clusters = {})
      : rows_(rows),
        model_(model),
        fixed_(std::move(fixed)),
        isa_(isa),
        clusters_(clusters),
        likelihood_(rows, isa) {}

  void hold(std::vector<double> fixed) { fixed_ = std::move(fixed); }

  // The next three keep the reduced rows for one another, so all calls need the same weights.
  // `start`, if not null, is tried before any starting values from the data. A `rough` fit may be
  // off by a small fraction of a standard error.
  ParametricFit fit(const double* weights, const double* start, bool rough, Team& team);
  // From the reduced rows, if there are any and they are accurate at these parameters.
  std::optional<Derivatives> evaluate_reduced(const std::vector<double>& parameters, Team& team);
  // Clusters x parameters. At the estimate of the latest fit it takes no pass over the rows.
  std::vector<double> cluster_scores(const double* weights, const std::vector<double>& parameters,
                                     Team& team);

  // A fit for the parameters and their marks alone. All calls need the same plan.
  ParametricFit refit(const double* weights, const RefitPlan& plan, Team& team);

  // Whether a fit found the distribution of the event, whatever became of the recall model.
  bool found_distribution(const ParametricFit& fit) const;

 private:
  Selection every(std::size_t stride) const { return {0, rows_.size, stride}; }
  bool obstructed(const double* weights, ParametricFit& fit) const;
  bool all_fixed() const;
  bool improve(const Model& model, const double* weights, Selection some, std::vector<double>& best,
               ParametricFit& fit, Team& team);
  std::vector<double> first_guess(const double* weights, std::size_t stride, ParametricFit& fit,
                                  Team& team);
  void maximize_rows(const double* weights, bool from_some, Goal goal, ParametricFit& fit,
                     Team& team);
  void fit_rows(const double* weights, const double* start, Goal goal, ParametricFit& fit,
                Team& team);
  bool maximize_reduced(ReducedLikelihood& reduced, const Accuracy& accuracy, ParametricFit& fit,
                        Team& team);
  bool fit_reduced(const double* weights, std::vector<double>& start, const Accuracy& accuracy,
                   ParametricFit& fit, Team& team);

  Rows rows_;
  const Model& model_;
  std::vector<double> fixed_;
  Isa isa_;
  Clusters clusters_;
  ParametricLikelihood likelihood_;
  DataScales scales_{};
  // The latest of full accuracy, and the latest of any made since for rough fits.
  std::unique_ptr<Reduction> reduction_, rough_reduction_;
  std::optional<ReducedLikelihood> resampled_;  // for refits
  // From the last pass of a fit of the rows themselves, and that fit's estimate.
  std::optional<ClusterSums> scores_;
  std::vector<double> scored_;
};

}  // namespace recallsurv
