// What Newton's method needs to know of a family. Its likelihood is a vector class, which holds
// these rules as `Rules`; families/table.hpp lists them all.
//
// A family's parameters are a linear predictor, on which covariates act, and then its shapes.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

namespace recallsurv {

// A summary of the times of the events: of their logs, if the family's times are positive.
struct TimeSummary {
  double center, spread;
  double latest;  // the last start of a window
};

// The scales of the data, by which to judge that a parameter diverges.
struct DataScales {
  double elapsed;  // a typical time since the event, the natural unit of a recall slope
  double span;     // the range of the times, or of their logs
  double center;   // and their mean
};

// A log-likelihood with its gradient and its Hessian (row by row).
struct Derivatives {
  double value = 0;
  std::vector<double> gradient, hessian;

  void clear(std::size_t size) {
    value = 0;
    gradient.assign(size, 0.0);
    hessian.assign(size * size, 0.0);
  }
  void add(const Derivatives& other, double times = 1) {
    value += times * other.value;
    for (std::size_t i = 0; i < gradient.size(); ++i) gradient[i] += times * other.gradient[i];
    for (std::size_t i = 0; i < hessian.size(); ++i) hessian[i] += times * other.hessian[i];
  }
};

class Family {
 public:
  virtual ~Family() = default;

  std::size_t entry = 0;  // in the table
  std::size_t n_shapes = 1;
  bool positive = true;  // whether every time is above 0
  std::vector<double> constants;

  // Writes starting values for the shapes, and returns one for the predictor.
  virtual double start(const TimeSummary& times, double* shapes) const = 0;
  // Spreads the distribution out, from a start under which some row's likelihood underflows.
  virtual void widen(double* coefficients, std::size_t n, double* shapes) const = 0;

  // For the predictor (j = 0) or shape j - 1: a change that matters about as much as a factor of e
  // in the spread, and the longest step to take from `value`.
  virtual double parameter_scale(std::size_t j, const double* shapes,
                                 const DataScales& scales) const = 0;
  virtual double max_step(std::size_t j, double value, double scale) const = 0;
  // Whether the shapes have diverged. `size` is that of the predictor.
  virtual bool degenerate(const double* shapes, double size, const DataScales& scales) const = 0;

  // The times at which the density is not smooth.
  virtual std::vector<double> kinks() const { return {}; }

  // Shapes may be constrained to a convex set, in which case there is a barrier: a concave function
  // of them that falls to -inf at its boundary. Returns whether they are inside.
  virtual bool constrained() const { return false; }
  virtual bool barrier(const double*, Derivatives&) const { return true; }
};

// Throws unless the table has such a family.
std::shared_ptr<const Family> family_named(const std::string& name, std::vector<double> constants);

}  // namespace recallsurv
