// One person's answer, as pieces of time in which the event may lie.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "conditional/curves.hpp"
#include "parametric/gauss.hpp"

namespace recallsurv::conditional {

// The chance of one person's kind of answer under a smooth recall model.
class SmoothRecall {
 public:
  // The log of the chance is concave in the elapsed time, under both models.
  struct Log {
    double value, derivative;
  };

  SmoothRecall(const People& people, const Parameters& parameters)
      : people_(people), values_(parameters.recall.data()), intercepts_(people.n_labels) {}

  // Returns whether this person's chance is of this kind.
  bool locate(std::size_t row) {
    const bool logistic = people_.recall == RecallKind::kLogistic && people_.n_labels > 1;
    if (!(logistic || people_.recall == RecallKind::kExponential)) return false;
    label_ = people_.rows.label[row];
    if (label_ == kNotYet) return false;
    for (std::size_t k = 1; logistic && k < people_.n_labels; ++k)
      intercepts_[k] = dot(people_.odds, values_ + (k - 1) * stride(), row);
    return true;
  }

  Log at(double elapsed) const {
    elapsed = std::clamp(elapsed, 0.0, 1e150);
    if (people_.recall == RecallKind::kExponential) {
      const double rate = std::exp(-values_[0]), x = std::max(elapsed * rate, 1e-300);
      return label_ == 0 ? Log{-x, -rate} : Log{std::log(one_minus_exp(x)), rate / std::expm1(x)};
    }
    const auto log_odds = [&](std::size_t k) { return intercepts_[k] + slope(k) * elapsed; };
    double most = 0, total = 0, mean_slope = 0;
    for (std::size_t k = 1; k < people_.n_labels; ++k) most = std::max(most, log_odds(k));
    for (std::size_t k = 0; k < people_.n_labels; ++k) {
      const double odds = std::exp(log_odds(k) - most);
      total += odds;
      mean_slope += odds * slope(k);
    }
    return {log_odds(label_) - most - std::log(total), slope(label_) - mean_slope / total};
  }

  // An upper bound on the log of the chance between two elapsed times, from its tangents there.
  double bound(double near, double far) const {
    const Log first = at(near);
    if (first.derivative <= 0) return first.value;
    if (far == kInf) return 0;
    const Log last = at(far);
    if (last.derivative >= 0) return last.value;
    const double meet = (last.value - first.value - last.derivative * (far - near)) /
                        (first.derivative - last.derivative);
    return std::min(first.value + first.derivative * meet, 0.0);
  }

 private:
  std::size_t stride() const { return people_.odds.size() + 1; }
  double slope(std::size_t label) const { return label > 0 ? values_[label * stride() - 1] : 0; }

  const People& people_;
  const double* values_;
  std::vector<double> intercepts_;
  std::size_t label_ = 0;
};

// The event lies in (lower, upper], or at that point, and the interview is at `age`.
struct Piece {
  double lower, upper, age;
  Span span;
  double weight;  // all that multiplies the curve's mass, but for a smooth recall model
};

// A window is cut at the knots of a recall table. An age at interview that is known only to the
// year is a mixture over the nodes of a Gauss rule, each with pieces of its own.
template <class Curve>
class Answer {
 public:
  Answer(const People& people, const Parameters& parameters, bool whole_population)
      : curve(people, parameters, whole_population),
        recall(people, parameters),
        people_(people),
        rows_(people.rows),
        entries_(parameters.recall.data()) {}

  // No piece is left if the answer has no chance.
  void locate(std::size_t row) {
    row_ = row;
    curve.locate(row);
    fades = recall.locate(row);
    pieces.clear();
    const double lower = rows_.lower[row], upper = rows_.upper[row];
    const double age = rows_.age ? rows_.age[row] : 0;
    const double width = rows_.age_width ? rows_.age_width[row] : 0;
    width > 0 ? over_ages(lower, upper, age, width) : at_age(lower, upper, age, 1);
    start = kInf;
    for (const Piece& piece : pieces) start = std::min(start, piece.span.low);
  }

  // In units of the chance that H reaches `start`. A smooth curve has no mass at a point, or in a
  // window too narrow to compute, so if there are only such pieces their weights alone compare
  // them.
  double mass(const Piece& piece) const {
    const double chance =
        Curve::kSmooth ? std::max(piece.span.chance(), 1e-200) : piece.span.chance();
    return piece.weight * chance * (piece.span.low > start ? std::exp(start - piece.span.low) : 1);
  }

  // The span within which this person could have been sampled, if interviewed at `age`.
  Span limits(double age) const {
    if (!rows_.entry) return {0, kInf};
    const auto moved = [&](double end) { return rows_.age && end == rows_.age[row_] ? age : end; };
    return curve.window(moved(rows_.entry[row_]), moved(rows_.limit[row_]));
  }

  Curve curve;
  SmoothRecall recall;
  bool fades = false;  // whether `recall` applies
  std::vector<Piece> pieces;
  double start = 0;

 private:
  // As in the likelihood: an end that is the interview moves with it, and the interview keeps to
  // where the answer is possible.
  void over_ages(double lower, double upper, double age, double width) {
    const bool pending = lower == age && upper > age, past = upper <= age;
    const double first = age - width / 2, last = age + width / 2;
    const double from = past ? std::max(first, lower) : first;
    const double to = pending ? std::min(last, upper) : last;
    const GaussRule& rule = gauss_rules()[kAgeRule];
    for (std::size_t i = 0; i < rule.size; ++i) {
      const double now = from + (to - from) * rule.nodes[i];
      const double end = lower == upper ? upper
                         : upper == age ? now
                         : past         ? std::min(upper, now)
                                        : upper;
      at_age(pending ? now : lower, end, now, (to - from) / width * rule.weights[i]);
    }
  }

  void at_age(double lower, double upper, double age, double weight) {
    const RecallTable& table = people_.table;
    if (people_.recall != RecallKind::kPiecewise || rows_.label[row_] == kNotYet)
      return add(lower, upper, age, weight);
    const double* entries = entries_ + (people_.group ? people_.group[row_] * table.size() : 0) +
                            rows_.label[row_] * table.pieces();
    // A table on a grid was fitted with the cuts of the recorded age.
    const double from = table.has_grid() ? rows_.age[row_] : age, slack = kCutTolerance * age;
    const double floor = (curve.positive() ? std::max(lower, 0.0) : lower) + slack;
    std::size_t l = 0;
    while (l + 1 < table.pieces() && table.cut(from, l + 1) >= upper - slack) ++l;
    for (; l + 1 < table.pieces() && table.cut(from, l + 1) > floor; ++l) {
      const double cut = table.cut(from, l + 1);
      if (cut < upper) add(cut, upper, age, weight * entries[l]);
      upper = cut;
    }
    add(lower, upper, age, weight * entries[l]);
  }

  void add(double lower, double upper, double age, double weight) {
    if (!(weight > 0)) return;
    const Span span = curve.window(lower, upper);
    if (!(Curve::kSmooth ? span.low < kInf : span.high > span.low)) return;
    if (Curve::kSmooth && curve.positive()) lower = std::max(lower, 0.0);
    pieces.push_back({lower, upper, age, span, weight});
  }

  static constexpr std::size_t kAgeRule = 5;  // eight nodes

  const People& people_;
  const Rows& rows_;
  const double* entries_;
  std::size_t row_ = 0;
};

// Calls work(answer) with the Answer for the kind of curve that the parameters have.
template <class Work>
void with_answer(const People& people, const Parameters& parameters, bool whole_population,
                 Work work) {
  if (parameters.baselines.empty()) {
    Answer<SmoothCurve> answer(people, parameters, whole_population);
    work(answer);
  } else {
    Answer<StepCurve> answer(people, parameters, whole_population);
    work(answer);
  }
}

}  // namespace recallsurv::conditional
