#include "parametric/newton.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

constexpr std::size_t kMaxSteps = 200;
// Steps and variances are measured on each parameter's own scale (see Newton::scale).
constexpr double kMaxStep = 10, kMaxNeverStep = 3, kMaxMisdatingStep = 0.3;
// Where an estimate is infinite, the decrement falls while the steps stay as long and the variance
// grows. So the iteration goes on while a variance lies between these, and above them it diverges.
constexpr double kDoubtfulVariance = 25, kInfiniteVariance = 1e6;
constexpr double kInfiniteInflation = 1e10;  // a variance inflation factor
constexpr double kVeryUnlikely = -30;        // a log-likelihood for each unit of weight
constexpr double kSafetyFactor = 30;         // of a predicted decrement
// Beyond this drift or noise, any date is remembered at birth or at the interview.
constexpr double kLargestMisdating = 5;
constexpr double kSmallNoise = 0.01, kZeroNoise = 2e-4;
// The barrier's weight falls from the first to the second, times the total weight. Where a
// constraint is active, the log-likelihood then ends about that far below its supremum.
constexpr double kFirstBarrier = 1e-4, kLastBarrier = 1e-11;

}  // namespace

Newton::Newton(const Model& model, const std::vector<double>& fixed, DataScales scales,
               Objective& likelihood, Team& team)
    : model_(model),
      at_(model.at),
      likelihood_(likelihood),
      team_(team),
      scales_(scales),
      size_(model.size()),
      fixed_(fixed),
      held_(size_),
      table_step_(model.table) {}

// A change in a parameter that changes the model about as much as a factor of e in the spread.
double Newton::scale(std::size_t i, const std::vector<double>& point) const {
  if (model_.in_family(i))
    return model_.family->parameter_scale(family_index(i), &point[at_.shape.first], scales_);
  const bool slope = model_.recall == RecallKind::kLogistic && at_.recall.contains(i) &&
                     (i - at_.recall.first + 1) % (model_.odds.size() + 1) == 0;
  return slope ? 1 / scales_.elapsed : 1;
}

double Newton::max_step(std::size_t i, const std::vector<double>& point) const {
  if (model_.in_family(i))
    return model_.family->max_step(family_index(i), point[i], scale(i, point));
  if (at_.never.contains(i)) return kMaxNeverStep;
  if (at_.misdating.contains(i)) return kMaxMisdatingStep;
  // A parameter that is already large may double in one step.
  return std::max(kMaxStep * scale(i, point), std::abs(point[i]));
}

double Newton::scaled_variance(std::size_t i, const ParametricFit& fit) const {
  const double unit = scale(i, fit.parameters);
  return fit.covariance[i * size_ + i] / (unit * unit);
}

void Newton::add_barrier(const std::vector<double>& point, double weight, Derivatives& sums) {
  const Block shape = at_.shape;
  model_.family->barrier(&point[shape.first], barrier_);
  sums.value += weight * barrier_.value;
  for (std::size_t i = 0; i < shape.size; ++i) {
    sums.gradient[shape[i]] += weight * barrier_.gradient[i];
    for (std::size_t j = 0; j < shape.size; ++j)
      sums.hessian[shape[i] * size_ + shape[j]] += weight * barrier_.hessian[i * shape.size + j];
  }
}

// Whether the boundary is far: the barrier adds little curvature, and twice the step stays inside.
bool Newton::barrier_inactive(const std::vector<double>& point) {
  const Block shape = at_.shape;
  std::vector<double> beyond(shape.size);
  model_.family->barrier(&point[shape.first], barrier_);
  for (std::size_t j = 0; j < shape.size; ++j) {
    const double own = barrier_weight_ * barrier_.hessian[j * (shape.size + 1)];
    if (!(own > 0.05 * current_.hessian[shape[j] * (size_ + 1)])) return false;
    beyond[j] = 2 * target_[shape[j]] - point[shape[j]];
  }
  return model_.family->barrier(beyond.data(), barrier_);
}

// Lowers the barrier's weight while the point is near the maximum for that weight, at once if the
// boundary is far, and raises it far from that maximum. Returns the new decrement.
double Newton::adjust_barrier(double decrement, const std::vector<double>& point) {
  const auto reweight = [&](double weight) {
    add_barrier(point, weight - barrier_weight_, current_);
    barrier_weight_ = weight;
    decrement = find_step(point);
  };
  // Along a curved boundary each step gains only about the barrier's weight, so a step that
  // promises far more and would cross the boundary calls for a heavier one.
  if (barrier_weight_ > 0 && decrement > 1000 * barrier_weight_ &&
      !model_.family->barrier(&target_[at_.shape.first], barrier_)) {
    reweight(0.01 * std::min(decrement, likelihood_.total()));
  }
  const double total = likelihood_.total(), least = kLastBarrier * total, weight = barrier_weight_;
  if (weight > least && decrement < 0.01 * total && ridge_ < 1e-12 && barrier_inactive(point)) {
    reweight(least);
    if (ridge_ > 1e-12 || !barrier_inactive(point)) reweight(weight);
  }
  while (barrier_weight_ > last_barrier_weight_ && decrement < barrier_weight_)
    reweight(std::max(0.1 * barrier_weight_, last_barrier_weight_));
  unconstrained_ = barrier_weight_ == 0 || (barrier_weight_ <= least && barrier_inactive(point));
  return decrement;
}

// Takes the barrier out of the covariance, unless the information is indefinite without it.
void Newton::remove_barrier(ParametricFit& fit) {
  const std::vector<double> target = target_;
  const Derivatives with_barrier = current_;
  add_barrier(fit.parameters, -barrier_weight_, current_);
  fit.loglik = current_.value;
  fit.derivatives = current_;
  if (!fit.converged) return;
  fit.on_edge = !(find_step(fit.parameters) < 1e-3);
  if (ridge_ > 1e-12) {
    current_ = with_barrier;
    find_step(fit.parameters);
  }
  invert_information(fit);
  target_ = fit.on_edge ? fit.parameters : target;
}

// Holds a never share at 0 once it is negligible and still falling. Returns whether it did.
bool Newton::hold_never_at_zero(bool stationary, ParametricFit& fit) {
  const std::size_t i = at_.never.first;
  if (model_.never.empty() || model_.never_varies() || held_[i]) return false;
  const double share = std::exp(fit.parameters[i]),
               least = std::max(1e-3 / likelihood_.total(), 1e-8);
  if (current_.gradient[i] > 0 || share > (stationary ? 1e3 * least : least)) return false;
  std::vector<double> point = fit.parameters;
  point[i] = kZeroLogOdds;
  if (!evaluate(point, trial_) ||
      trial_.value < current_.value - likelihood_.noise() * likelihood_.total())
    return false;
  fit.parameters = point;
  std::swap(current_, trial_);
  held_[i] = true;
  fit.unidentified[i] = kAtZero;
  return true;
}

// The log-likelihood is even in the noise of misdating, so 0 is a stationary point. Where it is a
// minimum, Newton's method would leave it slowly or not at all. A negative noise is reflected.
void Newton::keep_noise_positive(std::vector<double>& point) {
  if (!model_.misdated) return;
  const std::size_t i = at_.misdating[1];
  const bool at_minimum = std::abs(point[i]) < kSmallNoise && current_.hessian[i * size_ + i] > 0;
  if (held_[i] || !(at_minimum || point[i] < -kZeroNoise)) return;
  std::vector<double> trial = point;
  trial[i] = at_minimum ? 3 * kSmallNoise : -point[i];
  if (!evaluate(trial, trial_)) return;
  point.swap(trial);
  std::swap(current_, trial_);
}

// A negligible noise becomes 0, with no variance. There it is uncorrelated with the other
// parameters, so their covariance already takes it as known.
void Newton::round_noise_to_zero(ParametricFit& fit) const {
  if (!model_.misdated || !std::isnan(fixed_[at_.misdating[1]])) return;
  const std::size_t i = at_.misdating[1];
  if (fit.parameters[i] > kZeroNoise) return;
  fit.parameters[i] = 0;
  for (std::size_t j = 0; j < size_; ++j)
    fit.covariance[i * size_ + j] = fit.covariance[j * size_ + i] = 0;
}

// Returns whether the objective and its Hessian are finite.
bool Newton::evaluate(const std::vector<double>& point, Derivatives& sums) {
  team_.checkpoint();
  likelihood_.evaluate(point.data(), sums, team_);
  if (model_.family->constrained() && sums.value > -kInf) add_barrier(point, barrier_weight_, sums);
  const auto finite = [](double value) { return std::isfinite(value); };
  return finite(sums.value) && std::all_of(sums.hessian.begin(), sums.hessian.end(), finite);
}

void Newton::list_directions() {
  directions_.clear();
  for (std::size_t i = 0; i < size_; ++i) {
    if (!held_[i] && !in_table(i)) directions_.push_back({{i, 1.0}});
  }
  for (const RecallTable::Move& move : table_step_.moves()) {
    Direction& direction = directions_.emplace_back();
    for (const std::size_t e : move.up) direction.emplace_back(at_.recall[e], 1.0);
    for (const std::size_t e : move.down) direction.emplace_back(at_.recall[e], -1.0);
  }
}

// Factors I + r D.
bool Newton::factor_information() {
  const std::size_t n = directions_.size();
  information_.assign(n * n, 0.0);
  std::vector<double> diagonal(n), ridge(n);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      for (const auto& [a, sign_a] : directions_[i]) {
        for (const auto& [b, sign_b] : directions_[j]) {
          information_[i * n + j] -= sign_a * sign_b * current_.hessian[a * size_ + b];
        }
      }
    }
    const double unit = scale(directions_[i][0].first, target_);
    diagonal[i] = std::abs(information_[i * n + i]) + 1e-6 / (unit * unit);
  }
  const auto attempt = [&] {
    team_.checkpoint();
    for (std::size_t i = 0; i < n; ++i) ridge[i] = ridge_ * diagonal[i];
    return factor_.factor(information_, ridge);
  };
  if (ridge_ = 1e-14; attempt()) return true;
  // The steps away from a saddle point shrink in proportion to any excess in the ridge.
  for (ridge_ = 1e-12; ridge_ < 1e30; ridge_ *= ridge_ < 1e-9 ? 100 : 4) {
    if (!attempt()) continue;
    ridge_ *= 2;  // a ridge that only just suffices would give an enormous step
    return attempt();
  }
  return false;
}

// Sets `target_` to the maximum of the quadratic model at `point`. Returns the decrement, or NaN.
double Newton::find_step(const std::vector<double>& point) {
  target_ = point;
  const std::size_t table = at_.recall.first;
  const bool with_table = model_.recall == RecallKind::kPiecewise && model_.table.estimated();
  if (with_table) {
    // A step in the table alone finds which of its bounds are active; the joint step keeps them.
    const std::size_t pieces = model_.table.pieces();
    std::vector<double> curvature(model_.table.size() * pieces);
    for (std::size_t i = 0; i < curvature.size(); ++i) {
      const std::size_t e = i / pieces;
      curvature[i] = -current_.hessian[(table + e) * size_ + table + e - e % pieces + i % pieces];
    }
    table_step_.maximize(&current_.gradient[table], curvature.data(), likelihood_.total(),
                         1e-10 * likelihood_.total(), &target_[table], team_);
  }
  list_directions();
  if (!factor_information()) return kNaN;

  std::vector<double> step(size_), along(directions_.size(), 0.0);
  for (std::size_t i = 0; i < size_; ++i) step[i] = target_[i] - point[i];
  for (std::size_t d = 0; d < along.size(); ++d) {
    for (const auto& [i, sign] : directions_[d]) {
      along[d] +=
          sign * (current_.gradient[i] + dot(&current_.hessian[i * size_], step.data(), size_));
    }
  }
  factor_.solve(along.data());
  std::fill(step.begin(), step.end(), 0.0);
  for (std::size_t d = 0; d < along.size(); ++d) {
    for (const auto& [i, sign] : directions_[d]) step[i] += sign * along[d];
  }
  const double length = with_table ? model_.table.advance(&target_[table], &step[table]) : 1;
  double decrement = 0;
  for (std::size_t i = 0; i < size_; ++i) {
    if (!in_table(i)) target_[i] += length * step[i];
    step[i] = target_[i] - point[i];
    if (!in_table(i)) decrement += current_.gradient[i] * step[i];
  }
  if (!with_table) return decrement;
  return decrement + model_.table.gain(&target_[table], &current_.gradient[table], &step[table]);
}

// Backtracks from `target_` until Armijo's condition holds. Returns whether `point` has moved.
bool Newton::line_search(double decrement, std::vector<double>& point) {
  double length = 1;
  for (std::size_t i = 0; i < size_; ++i) {
    length = std::min(length, max_step(i, point) / std::abs(target_[i] - point[i]));
  }
  std::vector<double> trial(size_);
  for (int attempt = 0; attempt < 30; ++attempt, length *= 0.4) {
    for (std::size_t i = 0; i < size_; ++i) {
      // In this form rounding keeps the order of a monotone table.
      trial[i] = held_[i] ? point[i] : (1 - length) * point[i] + length * target_[i];
    }
    if (!evaluate(trial, trial_)) continue;
    // An increase that is below the noise in the value is judged by the directional derivative at
    // the trial point (Hager and Zhang 2005, SIAM Journal on Optimization).
    const double increase = trial_.value - current_.value,
                 noise = likelihood_.noise() * likelihood_.total();
    double derivative = 0;
    for (std::size_t i = 0; i < size_; ++i)
      derivative += trial_.gradient[i] * (target_[i] - point[i]);
    if (length * decrement > noise
            ? increase > 1e-4 * length * decrement
            : increase > -noise && derivative > -0.9 * decrement - 1e-15 * likelihood_.total()) {
      point.swap(trial);
      std::swap(current_, trial_);
      return true;
    }
  }
  return false;
}

// Holds the recall parameters that are diverging to a step function. Returns false if the shapes
// are degenerate, which ends the fit.
bool Newton::hold_diverging(ParametricFit& fit) {
  const auto hold = [&](std::size_t i) {
    if (!held_[i]) held_[i] = fit.unidentified[i] = kDiverges;
  };
  const std::vector<double>& point = fit.parameters;
  for (std::size_t k = 1; model_.recall == RecallKind::kLogistic && k < model_.n_labels; ++k) {
    if (std::abs(point[model_.slope_of(k)]) * scales_.elapsed > kSteepestLogistic)
      hold(model_.slope_of(k));
  }
  if (model_.recall == RecallKind::kExponential &&
      scales_.elapsed > kSteepestExponential * std::exp(point[at_.recall.first])) {
    hold(at_.recall.first);
  }
  for (std::size_t j = 0; j < at_.misdating.size; ++j) {
    if (std::abs(point[at_.misdating[j]]) > kLargestMisdating) hold(at_.misdating[j]);
  }
  double predictor = 0;
  for (std::size_t j = 0; j < at_.location.size; ++j) predictor += std::abs(point[at_.location[j]]);
  if (shapes_held() || !model_.family->degenerate(&point[at_.shape.first], predictor, scales_))
    return true;
  for (std::size_t j = 0; j < at_.shape.size; ++j) hold(at_.shape[j]);
  return false;
}

void Newton::invert_information(ParametricFit& fit) const {
  const std::size_t n = directions_.size();
  fit.covariance.assign(size_ * size_, 0.0);
  std::vector<double> column(n);
  for (std::size_t d = 0; d < n; ++d) {
    if (d % 64 == 63) team_.checkpoint();
    std::fill(column.begin(), column.end(), 0.0);
    column[d] = 1;
    factor_.solve(column.data());
    for (std::size_t other = 0; other < n; ++other) {
      for (const auto& [i, sign_i] : directions_[d]) {
        for (const auto& [j, sign_j] : directions_[other]) {
          fit.covariance[i * size_ + j] += sign_i * sign_j * column[other];
        }
      }
    }
  }
}

// Whether the latest step is Newton's own, with no ridge or active constraint.
bool Newton::pure_step() const {
  return ridge_ < 1e-12 && unconstrained_ && model_.recall != RecallKind::kPiecewise;
}

// An upper estimate of the decrement after the latest step. Under quadratic convergence each is a
// constant times the square of the last. The step's own length guards against a parameter that few
// rows depend on, whose constant is far larger than the one seen so far.
double Newton::next_decrement(double decrement, const std::vector<double>& point) const {
  if (!(decrement > 0) || !pure_step()) return kInf;
  double squared_length = 0;
  for (std::size_t i = 0; i < size_; ++i)
    squared_length += std::pow((target_[i] - point[i]) / scale(i, point), 2);
  return decrement * std::max(kSafetyFactor * contraction_ * decrement, squared_length);
}

void Newton::widen(std::vector<double>& point) const {
  model_.family->widen(&point[at_.location.first], at_.location.size, &point[at_.shape.first]);
  for (std::size_t i = 0; i < size_; ++i) point[i] = held_[i] ? fixed_[i] : point[i];
}

// Evaluates the starting point. Returns false if no usable one is found.
bool Newton::start(ParametricFit& fit) {
  std::vector<double>& point = fit.parameters;
  // Far below its estimate, the log-likelihood is convex in the log-odds of a never share.
  if (const std::size_t i = at_.never.first; at_.never.size == 1 && !held_[i])
    point[i] = std::max(point[i], -1 - 0.5 * std::log1p(likelihood_.total()));
  // A distribution under which some row's likelihood underflows is widened until none does.
  for (int attempt = 0; !evaluate(point, current_); ++attempt) {
    fit.loglik = std::isnan(current_.value) ? -kInf : current_.value;
    if (attempt == 12 || shapes_held()) return false;
    widen(point);
  }
  // An outlier in a light tail has a log-likelihood like -exp(z), in which Newton's method lowers z
  // by only 1 a step. So a start that is very unlikely is widened for as long as that helps.
  while (current_.value < kVeryUnlikely * likelihood_.total() && !shapes_held()) {
    std::vector<double> wider = point;
    widen(wider);
    if (!evaluate(wider, trial_) || !(trial_.value > 0.9 * current_.value)) break;
    point = wider;
    std::swap(current_, trial_);
  }
  return true;
}

// Returns the last decrement, or NaN.
double Newton::iterate(double tolerance, Goal goal, ParametricFit& fit) {
  std::vector<double>& point = fit.parameters;
  const double enough = tolerance * likelihood_.total();
  // The last decrement if its step was taken in full, and if that step was also pure; or else 0.
  double after_full_step = 0, previous = 0;
  for (std::size_t step = 0, extra_steps = 0;; ++step, ++fit.iterations) {
    const bool degenerate = !hold_diverging(fit);
    if (goal != Goal::kStart) hold_never_at_zero(fit.converged, fit);
    keep_noise_positive(point);
    const double decrement = adjust_barrier(find_step(point), point);
    if (std::isnan(decrement)) return decrement;
    if (previous > 0) contraction_ = std::abs(decrement) / (previous * previous);
    const bool near =
        goal == Goal::kEstimate || (goal == Goal::kLargeSample && decrement < 100 * enough);
    const bool predicted = near && next_decrement(decrement, point) < enough;
    fit.converged = (std::abs(decrement) <= enough || predicted) && !degenerate;
    if (fit.converged && goal == Goal::kStart) {
      if (decrement < 0.1 * after_full_step && pure_step()) point = target_;
      return decrement;
    }
    bool go_on = !fit.converged && !degenerate && step < kMaxSteps;
    if (fit.converged) {
      invert_information(fit);
      for (std::size_t i = 0; i < size_ && decrement > 1e-13 && extra_steps < 30; ++i) {
        const double variance = in_table(i) ? 0 : scaled_variance(i, fit);
        go_on = go_on || (variance > kDoubtfulVariance && variance < kInfiniteVariance);
      }
      extra_steps += go_on;
      if (!go_on && hold_never_at_zero(true, fit)) continue;
    }
    if (!go_on || !line_search(decrement, point)) return decrement;
    after_full_step = point == target_ ? decrement : 0;
    previous = pure_step() ? after_full_step : 0;
    if (previous == 0) contraction_ = kInf;
  }
}

// Marks the parameters whose variance is in effect infinite. Returns whether any is marked so.
bool Newton::mark_diverging(ParametricFit& fit) const {
  std::vector<std::uint8_t>& marks = fit.unidentified;
  // At a stationary point, the need for a ridge means a direction without curvature.
  const double limit = fit.converged ? std::min(kInfiniteInflation, std::max(0.01 / ridge_, 1e3))
                                     : kInfiniteInflation;
  for (std::size_t i = 0; i < size_; ++i) {
    const double inflation =
        fit.covariance[i * size_ + i] * std::abs(current_.hessian[i * size_ + i]);
    // An active barrier's own curvature inflates these.
    const bool constrained = fit.on_edge && model_.in_family(i);
    if (scaled_variance(i, fit) > kInfiniteVariance || (inflation > limit && !constrained))
      marks[i] = kDiverges;
  }
  // An intercept diverges with its slope, and the linear predictor with the shapes.
  for (std::size_t k = 1; model_.recall == RecallKind::kLogistic && k < model_.n_labels; ++k)
    marks[model_.odds_of(k).first] |= marks[model_.slope_of(k)];
  const std::uint8_t* shapes = &marks[at_.shape.first];
  if (std::count(shapes, shapes + at_.shape.size, kDiverges))
    std::fill_n(&marks[at_.location.first], at_.location.size, kDiverges);
  return std::count(marks.begin(), marks.end(), kDiverges) > 0;
}

// Finds the covariance and the marks, and takes the last step.
void Newton::finish(double decrement, ParametricFit& fit) {
  std::vector<double>& point = fit.parameters;
  if (!fit.converged) invert_information(fit);
  fit.derivatives = current_;
  if (barrier_weight_ > 0) remove_barrier(fit);
  const bool diverges = mark_diverging(fit);
  // The last step is too small to be worth another pass, and the quadratic model is exact for it,
  // unless it empties an entry of the table: rows of next to no weight may need that entry.
  bool empties = false;
  for (std::size_t i = 0; i < size_; ++i) empties |= in_table(i) && target_[i] == 0 && point[i] > 0;
  if (fit.converged && !diverges && (!empties || evaluate(target_, trial_))) {
    for (std::size_t i = 0; i < size_; ++i) {
      for (std::size_t j = 0; j < size_; ++j)
        fit.derivatives.gradient[i] +=
            fit.derivatives.hessian[i * size_ + j] * (target_[j] - point[j]);
    }
    point = target_;
    fit.loglik += fit.on_edge ? 0 : decrement / 2;
  }
  round_noise_to_zero(fit);
  if (model_.recall != RecallKind::kPiecewise) return;
  const double* entries = &point[at_.recall.first];
  std::vector<double> table(entries, entries + at_.recall.size);
  model_.table.blank_unreached(&current_.gradient[at_.recall.first], table.data());
  for (std::size_t e = 0; e < table.size(); ++e) {
    if (std::isnan(table[e])) fit.unidentified[at_.recall[e]] = kUnreached;
  }
}

void Newton::run(double tolerance, Goal goal, ParametricFit& fit) {
  for (std::size_t i = 0; i < size_; ++i) held_[i] = !std::isnan(fixed_[i]);
  fit.converged = fit.on_edge = false;
  fit.unidentified.assign(size_, kNoMark);
  fit.covariance.assign(size_ * size_, kNaN);
  const double total = likelihood_.total();
  last_barrier_weight_ = std::max(kLastBarrier, tolerance) * total;
  barrier_weight_ =
      model_.family->constrained() ? std::max(kFirstBarrier * total, last_barrier_weight_) : 0;
  if (!start(fit)) return;
  const double decrement = iterate(tolerance, goal, fit);
  evaluated_ = fit.parameters;
  fit.loglik = current_.value;
  if (goal != Goal::kStart && !std::isnan(decrement)) finish(decrement, fit);
}

}  // namespace recallsurv
