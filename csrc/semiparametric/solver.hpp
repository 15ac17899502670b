// Proportional hazards and proportional odds with a free baseline, by maximum likelihood.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "bootstrap/loop.hpp"
#include "semiparametric/cohort.hpp"
#include "semiparametric/likelihood.hpp"
#include "semiparametric/newton.hpp"
#include "support/layout.hpp"
#include "threads/team.hpp"

namespace recallsurv::semiparametric {

// A fit, or where one starts. The baseline is that of columns at their centres.
struct Estimate {
  std::vector<double> lower, upper;  // the cells in which the baseline rises
  std::vector<double> cumulative;    // its value after each, infinite after the last
  std::vector<double> coefficients;
  std::vector<double> table;      // group by group; NaN where a piece holds no answer
  std::vector<double> absorbing;  // the upper end of each absorbing cell
};

struct Outcome {
  double loglik = 0;
  // The largest derivative of the log-likelihood in any direction that the bounds allow: in a
  // cell's increment of the log baseline, in a coefficient, or towards a vertex of a recall table.
  double gap = 0;
  std::size_t iterations = 0;
  bool converged = false;
  std::vector<std::uint8_t> diverges;  // the coefficients that grow without end
};

// The gradient and the curvature of the profile log-likelihood. The curvature is NaN at a saddle.
struct Profile {
  std::vector<double> gradient, information;
};

// The estimate without covariates, which ignores delayed entry. If the table gives some rows no
// chance there is none, and `impossible` lists them.
Estimate pooled_start(const Regression& model, const Layout& layout, const double* weights,
                      std::vector<Index>& impossible, Team& team);

// Most cells end empty, so each Newton step takes those in which the baseline rises and the one
// with the largest gradient between each two of them (as in Wang 2008). A solver keeps its memory
// between fits.
class Solver {
 public:
  explicit Solver(const Regression& model)
      : model_(model), likelihood_(model, cohort_), newton_(model, cohort_, likelihood_) {}

  // `start` must give every row a chance. The layout is not needed afterwards.
  void prepare(const Layout& layout, const double* weights, const Estimate& start, Team& team);
  void shrink(bool for_scores) { cohort_.shrink(for_scores); }
  // The coefficients that are `fixed` keep their starting values.
  Outcome maximize(const std::vector<std::uint8_t>& fixed, Team& team);
  // Without the absorbing cells it can start another fit. With them it is the curve.
  Estimate estimate(bool with_absorbing) const;
  const Cohort& cohort() const { return cohort_; }
  // Whether the rows differ in every column and the baseline has a value to estimate. If not, the
  // likelihood is flat in some coefficient.
  bool identified() const;

  // Once, after `maximize`: the profile in the coefficients. With `trend`, that in further
  // coefficients, at 0, of each column times the baseline's cdf. `scores`, if not null, gets the
  // efficient scores of each row of the data that takes part.
  Profile profile(bool trend, double* scores, Team& team);

 private:
  struct End {
    Index cell = 0;
    double gain = 0;
  };

  double check_optimality(const std::vector<std::uint8_t>& fixed, double tolerance);
  double base_at_center() const {
    return point_.base + cohort_.design.predictor_at_center(point_.coefficients);
  }
  void drop_empty_cells();
  bool try_point(Point& trial, Team& team);
  bool extend(bool above, Team& team);
  bool trim(bool above, Team& team);
  void try_absorbing(Team& team);

  const Regression& model_;
  Cohort cohort_;
  Likelihood likelihood_;
  Newton newton_;
  Point point_, wider_;
  double value_ = 0;
  End ends_[2];  // the best cell below the working cells, and the best above
};

// A row is the coefficients, and for the standardised columns `person` the cdf at `times` and the
// quantiles at `probabilities` (both increasing), given no event by `after`.
void refit(const Refits& refits, const Regression& model, const Estimate& start,
           const std::vector<double>& person, const std::vector<double>& times,
           const std::vector<double>& probabilities, double after, Team& team);

}  // namespace recallsurv::semiparametric
