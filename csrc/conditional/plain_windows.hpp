// Draws for the rows whose answer is only a window of a smooth curve. The arithmetic is that of
// `SmoothCurve`, a stage at a time for many rows, so that each stage can run in vector registers.
#pragma once

#include <algorithm>
#include <cmath>

#include "bootstrap/random.hpp"
#include "conditional/arrays.hpp"
#include "conditional/curves.hpp"

namespace recallsurv::conditional {

class PlainWindows {
 public:
  static constexpr std::size_t kMostRows = 256;
  static_assert(kMostRows % kPadding == 0);

  // They come from the rows from `begin` to `end`, at most kMostRows.
  PlainWindows(const People& people, bool log_time, std::size_t begin, std::size_t end)
      : people_(people), log_time_(log_time), begin_(begin), end_(end) {}

  // Takes the row, if it is of this kind.
  bool add(std::size_t row) {
    const Rows& rows = people_.rows;
    if ((people_.recall != RecallKind::kNone && rows.label[row] != kNotYet) ||
        (rows.age_width && rows.age_width[row] > 0) ||
        (!people_.never.empty() && rows.upper[row] == kInf)) {
      return false;
    }
    const double lower = log_time_ ? std::max(rows.lower[row], 0.0) : rows.lower[row];
    rows_[n_] = row;
    least_[n_] = std::nextafter(lower, kInf);
    from_[n_] = lower;
    to_[n_++] = rows.upper[row];
    return true;
  }

  // After the last `add`.
  void prepare() {
    if (!log_time_) return;
    apply(Elementary::kLog, from_, n_);
    apply(Elementary::kLog, to_, n_);
  }

  void draw(const Parameters& parameters, Stream& stream, double* ages) {
    if (n_ == 0) return;
    const std::size_t n = n_;
    predict(parameters.location);
    log_hazards(parameters, from_, low_);
    log_hazards(parameters, to_, x_);
    for (std::size_t j = 0; j < n; ++j) {
      shift_[j] = std::max(SmoothCurve::kLeastLog - x_[j], 0.0);
      low_[j] = std::min(low_[j] + shift_[j], SmoothCurve::kMostLog);
      x_[j] += shift_[j];
    }
    apply(Elementary::kExp, low_, n);
    apply(Elementary::kExp, x_, n);

    // As in Span::quantile.
    for (std::size_t j = 0; j < n; ++j) x_[j] = std::min(low_[j] - x_[j], 0.0);
    apply(Elementary::kExpm1, x_, n);
    for (std::size_t j = 0; j < n; ++j) x_[j] = 1 - (part_[j] = -x_[j] * stream.uniform());
    apply(Elementary::kLog, x_, n);
    for (std::size_t j = 0; j < n; ++j) {
      const double p = part_[j], series = p * (1 + p * (0.5 + p * (1.0 / 3)));
      x_[j] = low_[j] + (p < 1e-4 ? series : -x_[j]);
    }

    apply(Elementary::kLog, x_, n);
    for (std::size_t j = 0; j < n; ++j) x_[j] -= shift_[j];
    invert_all(parameters.law);
    for (std::size_t j = 0; j < n; ++j) x_[j] -= predictor_[j];
    invert_all(parameters.transform);
    if (log_time_) apply(Elementary::kExp, x_, n);
    for (std::size_t j = 0; j < n; ++j)
      ages[rows_[j]] = std::min(std::max(least_[j], x_[j]), people_.rows.upper[rows_[j]]);
  }

 private:
  void predict(const std::vector<double>& coefficients) {
    const std::size_t size = end_ - begin_;
    double sums[kMostRows] = {}, constant = 0;
    for (std::size_t c = 0; c < coefficients.size(); ++c) {
      const double *column = people_.location[c], value = coefficients[c];
      if (!column) constant += value;
      for (std::size_t i = 0; column && i < size; ++i) sums[i] += value * column[begin_ + i];
    }
    for (std::size_t j = 0; j < n_; ++j) predictor_[j] = constant + sums[rows_[j] - begin_];
  }

  void log_hazards(const Parameters& parameters, const double* ends, double* out) const {
    std::copy_n(ends, n_, out);
    evaluate_all(parameters.transform, out);
    for (std::size_t j = 0; j < n_; ++j) out[j] += predictor_[j];
    evaluate_all(parameters.law, out);
  }

  // An infinite end stays so. A line has a loop of its own, which the compiler can vectorise.
  void evaluate_all(const Interpolant& f, double* values) const {
    const double x = f.x[0], y = f.y[0], derivative = f.derivative[0];
    for (std::size_t j = 0, n = f.x.size() == 1 ? n_ : 0; j < n; ++j)
      values[j] = y + derivative * (values[j] - x);
    for (std::size_t j = 0, n = f.x.size() > 1 ? n_ : 0; j < n; ++j)
      values[j] = std::isinf(values[j]) ? values[j] : evaluate(f, values[j]);
  }

  void invert_all(const Interpolant& f) {
    const double x = f.x[0], y = f.y[0], inverse = 1 / f.derivative[0];
    for (std::size_t j = 0, n = f.x.size() == 1 ? n_ : 0; j < n; ++j)
      x_[j] = x + inverse * (x_[j] - y);
    for (std::size_t j = 0, n = f.x.size() > 1 ? n_ : 0; j < n; ++j) x_[j] = invert(f, x_[j]);
  }

  using Values = double[kMostRows];

  const People& people_;
  bool log_time_;
  std::size_t begin_, end_, n_ = 0, rows_[kMostRows];
  Values from_{}, to_{};  // the ends, as the argument of the transform
  Values least_, predictor_, shift_, part_, low_{}, x_{};
};

}  // namespace recallsurv::conditional
