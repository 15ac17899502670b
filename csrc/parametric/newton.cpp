#include "parametric/newton.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

constexpr std::size_t kMaxSteps = 200;
// Sizes of steps and variances are in each parameter's natural unit (see Newton::unit).
constexpr double kLongestStep = 10, kLongestNeverStep = 3;
// Where an estimate does not exist, each step gains less but goes as far, and the variance grows
// without limit. A variance above the first figure is followed until it stops or passes the second.
constexpr double kDoubtfulVariance = 25, kEndlessVariance = 1e6;
constexpr double kEndlessInflation = 1e10;  // of a variance, over what it would be alone
// Recall that changes this much within a typical elapsed time is a step, and will only get steeper.
constexpr double kSteepestLogistic = 200, kSteepestExponential = 2000;
constexpr double kCaution = 30;  // of a forecast, as a factor
// The weight of a family's barrier falls from the first to the second, for each unit of weight.
// The log-likelihood then ends about that far from its top on the edge (Boyd and Vandenberghe 2004,
// Convex Optimization, section 11.2).
constexpr double kFirstBarrier = 1e-4, kLastBarrier = 1e-11;

}  // namespace

Newton::Newton(const Model& model, const std::vector<double>& fixed, Extents extents,
               Objective& likelihood, Team& team)
    : model_(model),
      likelihood_(likelihood),
      team_(team),
      extents_(extents),
      size_(model.size()),
      fixed_(fixed),
      held_(size_),
      table_step_(model.table) {}

// A change in a parameter that changes the model about as much as a factor of e in the scale.
double Newton::unit(std::size_t parameter, const std::vector<double>& point) const {
  if (parameter < model_.never_at()) {
    return model_.family->unit(in_family(parameter), &point[model_.shape_at()], extents_);
  }
  const bool slope = model_.recall == RecallKind::kLogistic && parameter >= model_.recall_at() &&
                     (parameter - model_.recall_at() + 1) % (model_.odds.size() + 1) == 0;
  return slope ? 1 / extents_.elapsed : 1;
}

double Newton::longest_step(std::size_t i, const std::vector<double>& point) const {
  if (i < model_.never_at())
    return model_.family->longest_step(in_family(i), point[i], unit(i, point));
  if (i < model_.recall_at()) return kLongestNeverStep;
  // A recall curve that is already steep may double in one step.
  return std::max(kLongestStep * unit(i, point), std::abs(point[i]));
}

void Newton::add_barrier(const std::vector<double>& point, double weight, Derivatives& sums) {
  const std::size_t first = model_.shape_at(), n = model_.family->n_shapes;
  model_.family->barrier(&point[first], edge_);
  sums.value += weight * edge_.value;
  for (std::size_t i = 0; i < n; ++i) {
    sums.gradient[first + i] += weight * edge_.gradient[i];
    for (std::size_t j = 0; j < n; ++j) {
      sums.hessian[(first + i) * size_ + first + j] += weight * edge_.hessian[i * n + j];
    }
  }
}

// Takes the barrier out of the errors, unless only the edge makes this point a top.
void Newton::lift_barrier(ParametricFit& fit) {
  const std::vector<double> target = target_;
  const Derivatives with_barrier = here_;
  add_barrier(fit.parameters, -barrier_, here_);
  fit.loglik = here_.value;
  if (!fit.converged) return;
  fit.on_edge = !(propose(fit.parameters) < 1e-3);
  if (ridge_ > 1e-12) {
    here_ = with_barrier;
    propose(fit.parameters);
  }
  invert_information(fit);
  target_ = fit.on_edge ? fit.parameters : target;
}

// Holds a never share at 0 once it is all but that, and still falling. Returns whether it did.
bool Newton::hold_no_share(bool level, ParametricFit& fit) {
  const std::size_t i = model_.never_at();
  if (model_.never.empty() || model_.never_varies() || held_[i]) return false;
  const double share = std::exp(fit.parameters[i]),
               least = std::max(1e-3 / likelihood_.total(), 1e-8);
  if (here_.gradient[i] > 0 || share > (level ? 1e3 * least : least)) return false;
  std::vector<double> point = fit.parameters;
  point[i] = kZeroLogOdds;
  if (!evaluate(point, there_) ||
      there_.value < here_.value - likelihood_.noise() * likelihood_.total())
    return false;
  fit.parameters = point;
  std::swap(here_, there_);
  held_[i] = true;
  fit.unidentified[i] = kAtZero;
  return true;
}

bool Newton::evaluate(const std::vector<double>& point, Derivatives& sums) {
  team_.checkpoint();
  likelihood_.evaluate(point.data(), sums, team_);
  if (model_.family->confined() && sums.value > -kInf) add_barrier(point, barrier_, sums);
  const auto finite = [](double value) { return std::isfinite(value); };
  return finite(sums.value) && std::all_of(sums.hessian.begin(), sums.hessian.end(), finite);
}

void Newton::list_directions() {
  directions_.clear();
  for (std::size_t i = 0; i < size_ && !in_table(i); ++i) {
    if (!held_[i]) directions_.push_back({{i, 1.0}});
  }
  for (const RecallTable::Move& move : table_step_.moves()) {
    Direction& direction = directions_.emplace_back();
    for (const std::size_t e : move.up) direction.emplace_back(model_.recall_at() + e, 1.0);
    for (const std::size_t e : move.down) direction.emplace_back(model_.recall_at() + e, -1.0);
  }
}

// Factors the information along the directions, with the least ridge that makes it positive.
bool Newton::factor_information() {
  const std::size_t n = directions_.size();
  information_.assign(n * n, 0.0);
  std::vector<double> sizes(n), ridge(n);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      for (const auto& [a, sign_a] : directions_[i]) {
        for (const auto& [b, sign_b] : directions_[j]) {
          information_[i * n + j] -= sign_a * sign_b * here_.hessian[a * size_ + b];
        }
      }
    }
    const double natural = unit(directions_[i][0].first, target_);
    sizes[i] = std::abs(information_[i * n + i]) + 1e-6 / (natural * natural);
  }
  const auto attempt = [&] {
    team_.checkpoint();
    for (std::size_t i = 0; i < n; ++i) ridge[i] = ridge_ * sizes[i];
    return factor_.factor(information_, ridge);
  };
  if (ridge_ = 1e-14; attempt()) return true;
  for (ridge_ = 1e-12; ridge_ < 1e30; ridge_ *= ridge_ < 1e-3 ? 100 : 4) {
    if (!attempt()) continue;
    ridge_ *= 2;  // a ridge that only just suffices would give an enormous step
    return attempt();
  }
  return false;
}

// Sets `target_` to the top of the quadratic model at `point`. Returns slope . step, or NaN.
double Newton::propose(const std::vector<double>& point) {
  target_ = point;
  const std::size_t first = model_.recall_at();
  const bool with_table = model_.recall == RecallKind::kPiecewise && model_.table.estimated();
  if (with_table) {
    // The table's own step settles which of its bounds hold; the joint step keeps to them.
    const std::size_t pieces = model_.table.pieces();
    std::vector<double> curvature(model_.table.size() * pieces);
    for (std::size_t i = 0; i < curvature.size(); ++i) {
      const std::size_t e = i / pieces;
      curvature[i] = -here_.hessian[(first + e) * size_ + first + e - e % pieces + i % pieces];
    }
    table_step_.maximize(&here_.gradient[first], curvature.data(), likelihood_.total(),
                         1e-10 * likelihood_.total(), &target_[first], team_);
  }
  list_directions();
  if (!factor_information()) return kNaN;

  std::vector<double> step(size_), along(directions_.size(), 0.0);
  for (std::size_t i = 0; i < size_; ++i) step[i] = target_[i] - point[i];
  for (std::size_t d = 0; d < along.size(); ++d) {
    for (const auto& [i, sign] : directions_[d]) {
      along[d] += sign * (here_.gradient[i] + dot(&here_.hessian[i * size_], step.data(), size_));
    }
  }
  factor_.solve(along.data());
  std::fill(step.begin(), step.end(), 0.0);
  for (std::size_t d = 0; d < along.size(); ++d) {
    for (const auto& [i, sign] : directions_[d]) step[i] += sign * along[d];
  }
  const double length = with_table ? model_.table.advance(&target_[first], &step[first]) : 1;
  double gain = 0;
  for (std::size_t i = 0; i < size_; ++i) {
    if (!in_table(i)) target_[i] += length * step[i];
    step[i] = target_[i] - point[i];
    if (!in_table(i)) gain += here_.gradient[i] * step[i];
  }
  return with_table
             ? gain + model_.table.gain(&target_[first], &here_.gradient[first], &step[first])
             : gain;
}

// Moves `point` towards `target_`, as far as gains. Returns whether it did.
bool Newton::move(double gain, std::vector<double>& point) {
  double length = 1;
  for (std::size_t i = 0; i < size_; ++i) {
    length = std::min(length, longest_step(i, point) / std::abs(target_[i] - point[i]));
  }
  std::vector<double> trial(size_);
  for (int attempt = 0; attempt < 30; ++attempt, length *= 0.4) {
    for (std::size_t i = 0; i < size_; ++i) {
      // In this form rounding keeps the order of a monotone table.
      trial[i] = held_[i] ? point[i] : (1 - length) * point[i] + length * target_[i];
    }
    if (!evaluate(trial, there_)) continue;
    // A gain that is lost in the noise of the value is judged by the slope at the far end.
    const double gained = there_.value - here_.value,
                 noise = likelihood_.noise() * likelihood_.total();
    double slope = 0;
    for (std::size_t i = 0; i < size_; ++i) slope += there_.gradient[i] * (target_[i] - point[i]);
    if (length * gain > noise
            ? gained > 1e-4 * length * gain
            : gained > -noise && slope > -0.9 * gain - 1e-15 * likelihood_.total()) {
      point.swap(trial);
      std::swap(here_, there_);
      return true;
    }
  }
  return false;
}

// Holds the recall parameters that have left the range of any smooth curve. Returns false if the
// shapes have collapsed or outgrown the data, which nothing can mend.
bool Newton::hold_runaways(ParametricFit& fit) {
  const auto hold = [&](std::size_t i) {
    if (!held_[i]) held_[i] = fit.unidentified[i] = kDiverges;
  };
  const std::vector<double>& point = fit.parameters;
  for (std::size_t k = 1; model_.recall == RecallKind::kLogistic && k < model_.n_labels; ++k) {
    if (std::abs(point[model_.slope_at(k)]) * extents_.elapsed > kSteepestLogistic)
      hold(model_.slope_at(k));
  }
  if (model_.recall == RecallKind::kExponential &&
      extents_.elapsed > kSteepestExponential * std::exp(point[model_.recall_at()])) {
    hold(model_.recall_at());
  }
  double extent = 0;
  for (std::size_t i = 0; i < model_.shape_at(); ++i) extent += std::abs(point[i]);
  if (shapes_held() || !model_.family->degenerate(&point[model_.shape_at()], extent, extents_))
    return true;
  for (std::size_t i = model_.shape_at(); i < model_.never_at(); ++i) hold(i);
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

// Whether the step in hand is Newton's own, with no ridge, barrier or bound.
bool Newton::plain_step() const {
  return ridge_ < 1e-12 && barrier_ == 0 && model_.recall != RecallKind::kPiecewise;
}

// A cautious forecast of the gain that will be left after the step in hand. Near the top, each gain
// is a constant times the square of the last. The step's own length guards against a parameter that
// few rows bear on, whose constant is far larger than the one seen so far.
double Newton::next_gain(double gain, const std::vector<double>& point) const {
  if (!(gain > 0) || !plain_step()) return kInf;
  double length = 0;  // squared
  for (std::size_t i = 0; i < size_; ++i)
    length += std::pow((target_[i] - point[i]) / unit(i, point), 2);
  return gain * std::max(kCaution * contraction_ * gain, length);
}

void Newton::run(double tolerance, Goal goal, ParametricFit& fit) {
  const bool settle = goal != Goal::kRough;
  std::vector<double>& point = fit.parameters;
  for (std::size_t i = 0; i < size_; ++i) held_[i] = !std::isnan(fixed_[i]);
  fit.converged = false;
  fit.unidentified.assign(size_, 0);
  fit.covariance.assign(size_ * size_, kNaN);
  fit.on_edge = false;
  const double total = likelihood_.total(),
               last_barrier = std::max(kLastBarrier, tolerance) * total;
  barrier_ = model_.family->confined() ? std::max(kFirstBarrier * total, last_barrier) : 0;
  // Far below its estimate, the log-likelihood is convex in the log-odds of a never share.
  if (model_.never.size() == 1 && !held_[model_.never_at()]) {
    point[model_.never_at()] = std::max(point[model_.never_at()], -1 - 0.5 * std::log1p(total));
  }
  // A start under which some row is all but impossible is widened until none is.
  for (int attempt = 0; !evaluate(point, here_); ++attempt) {
    fit.loglik = std::isnan(here_.value) ? -kInf : here_.value;
    if (attempt == 12 || shapes_held()) return;
    model_.family->widen(point.data(), model_.shape_at(), &point[model_.shape_at()]);
  }
  const auto variance = [&](std::size_t i) {
    return fit.covariance[i * size_ + i] / (unit(i, point) * unit(i, point));
  };
  double gain = kNaN, last_gain = 0;
  for (std::size_t step = 0, doubts = 0;; ++step, ++fit.iterations) {
    const bool lost = !hold_runaways(fit);
    if (settle) hold_no_share(fit.converged, fit);
    gain = propose(point);
    while (barrier_ > last_barrier && gain < barrier_) {
      const double lighter = std::max(0.1 * barrier_, last_barrier);
      add_barrier(point, lighter - barrier_, here_);
      barrier_ = lighter;
      gain = propose(point);
    }
    if (std::isnan(gain)) break;
    const double enough = tolerance * likelihood_.total();
    if (last_gain > 0) contraction_ = std::abs(gain) / (last_gain * last_gain);
    const bool foreseen = goal == Goal::kEstimate && next_gain(gain, point) < enough;
    fit.converged = (std::abs(gain) <= enough || foreseen) && !lost;
    if (fit.converged && !settle) {
      if (last_gain > 0 && gain < 0.1 * last_gain && plain_step()) point = target_;
      break;
    }
    bool go_on = !fit.converged && !lost && step < kMaxSteps;
    if (fit.converged) {
      invert_information(fit);
      for (std::size_t i = 0; i < size_ && !in_table(i) && gain > 1e-13 && doubts < 30; ++i) {
        go_on = go_on || (variance(i) > kDoubtfulVariance && variance(i) < kEndlessVariance);
      }
      doubts += go_on;
      if (!go_on && hold_no_share(true, fit)) continue;
    }
    if (!go_on || !move(gain, point)) break;
    last_gain = plain_step() && point == target_ ? gain : 0;
    if (last_gain == 0) contraction_ = kInf;
  }
  evaluated_ = point;
  fit.loglik = here_.value;
  if (!settle || std::isnan(gain)) return;

  if (!fit.converged) invert_information(fit);
  if (barrier_ > 0) lift_barrier(fit);
  bool all_identified = true;
  for (std::size_t i = 0; i < size_; ++i) {
    const double inflation = fit.covariance[i * size_ + i] * std::abs(here_.hessian[i * size_ + i]);
    // At a level point, the need for a ridge means a direction without curvature.
    const double limit = fit.converged ? std::min(kEndlessInflation, std::max(0.01 / ridge_, 1e3))
                                       : kEndlessInflation;
    const bool pinned = fit.on_edge && i < model_.never_at();  // by the barrier's own curvature
    if (variance(i) > kEndlessVariance || (inflation > limit && !pinned))
      fit.unidentified[i] = kDiverges;
    all_identified = all_identified && fit.unidentified[i] != kDiverges;
  }
  // An intercept follows its slope, and the predictor its shapes.
  for (std::size_t k = 1; model_.recall == RecallKind::kLogistic && k < model_.n_labels; ++k) {
    fit.unidentified[model_.odds_at(k)] |= fit.unidentified[model_.slope_at(k)];
  }
  const auto marks = fit.unidentified.begin();
  if (std::count(marks + model_.shape_at(), marks + model_.never_at(), kDiverges))
    std::fill_n(marks, model_.shape_at(), kDiverges);
  // The last step is too small to be worth another pass, and the quadratic model is exact for it,
  // unless it empties an entry of the table: rows of next to no weight may need that entry.
  bool empties = false;
  for (std::size_t i = 0; i < size_; ++i) empties |= in_table(i) && target_[i] == 0 && point[i] > 0;
  if (fit.converged && all_identified && (!empties || evaluate(target_, there_))) {
    point = target_;
    fit.loglik += fit.on_edge ? 0 : gain / 2;
  }
  if (model_.recall != RecallKind::kPiecewise) return;
  std::vector<double> table(point.begin() + model_.recall_at(), point.end());
  model_.table.blank_unreached(&here_.gradient[model_.recall_at()], table.data());
  for (std::size_t e = 0; e < table.size(); ++e) {
    if (std::isnan(table[e])) fit.unidentified[model_.recall_at() + e] = kUnreached;
  }
}

}  // namespace recallsurv
