#include "semiparametric/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace recallsurv::semiparametric {
namespace {

constexpr double kFirstDamping = 1e-6, kMaxDamping = 1e6;
constexpr int kRounds = 30, kHalvings = 12;
constexpr double kLongestStep = 10;    // on the log scale
constexpr double kLargeIncrement = 5;  // beyond it, a cell's probability is far from proportional
constexpr double kRounding = 1e-13;    // of a log-likelihood, relative to its terms

}  // namespace

void list_moves(const Regression& model, const std::vector<std::uint8_t>& fixed,
                const std::vector<double>& table, std::vector<RecallTable::Move>& moves) {
  moves.clear();
  for (std::size_t c = 0; c < fixed.size(); ++c) {
    if (!fixed[c]) moves.push_back({{c}, {}});
  }
  std::vector<RecallTable::Move> own;
  for (std::size_t first = 0; first < model.n_entries(); first += model.table.size()) {
    model.table.face(&table[first], own);
    for (RecallTable::Move move : own) {
      for (std::size_t& e : move.up) e += fixed.size() + first;
      for (std::size_t& e : move.down) e += fixed.size() + first;
      moves.push_back(std::move(move));
    }
  }
}

Curvature& Newton::keep_only_curvature() {
  for (Vector* vector : {&gradient_, &step_, &solution_}) release(*vector);
  trial_ = {};
  return curvature_;
}

void Newton::gather_gradient(const Point& point, Team& team) {
  const std::size_t top = point.cells.size();
  const double* gradient = likelihood_.node_gradient().data();
  double* sums = renew(gradient_, curvature_.size());
  sums[0] = sums[top] = 0;
  each(team, top - 1, [=, cells = point.cells.data()](std::size_t k) {
    double sum = 0;
    for (Index j = cells[k]; j < cells[k + 1]; ++j) sum += gradient[j + 1];
    sums[k + 1] = sum;
  });
  std::copy_n(likelihood_.other_gradient().begin(), model_.n_others(), gradient_.begin() + top + 1);
}

// A step of each table alone finds the entries that should leave their bounds, or reach them.
void Newton::step_tables(const Point& point, Team& team) {
  target_ = point.table;
  if (!model_.table.estimated()) return;
  const std::size_t size = model_.table.size(), pieces = model_.table.pieces();
  std::vector<double> block(size * pieces);
  for (std::size_t first = 0; first < model_.n_entries(); first += size) {
    const std::size_t at = model_.columns.size() + first, place = curvature_.n_nodes() + at;
    for (std::size_t e = 0; e < size; ++e) {
      for (std::size_t l = 0; l < pieces; ++l) {
        block[e * pieces + l] = curvature_.corner(at + e, at + e - e % pieces + l);
      }
      block[e * pieces + e % pieces] += 0.1 * damping_ * cohort_.total;
    }
    table_step_.maximize(&gradient_[place], block.data(), cohort_.total, 1e-11 * cohort_.total,
                         &target_[first], team);
    for (std::size_t e = 0; e < size; ++e) {
      step_[place + e] = target_[first + e] - point.table[first + e];
    }
  }
}

// Makes the step close each active cell exactly.
void Newton::close_active(const Point& point, Vector& x) const {
  for (std::size_t k = 1; k + 1 < point.cells.size(); ++k) {
    if (face_.active[k]) x[k + 1] = x[k] - point.increment[k];
  }
}

// Moves `step_` towards `solution_` up to the first bound, which becomes active; returns whether it
// met none. A `projected` move goes the whole way and makes every violated bound active, which is
// quicker but may not gain.
bool Newton::step_to_bounds(const Point& point, bool projected) {
  const std::size_t top = point.cells.size(), size = model_.table.size();
  const std::size_t tables_at = top + 1 + model_.columns.size();
  const std::size_t n_entries = solution_.size() - tables_at;
  const auto room = [&](std::size_t k) {  // the fraction of the way that cell k allows
    const double then = point.increment[k] + (solution_[k + 1] - solution_[k]);
    if (then >= 0 || required(k) || face_.active[k]) return 1.0;
    const double now = std::max(point.increment[k] + (step_[k + 1] - step_[k]), 0.0);
    return now / (now - then);
  };
  std::vector<double> change(n_entries), copy = target_;
  for (std::size_t e = 0; e < n_entries; ++e)
    change[e] = solution_[tables_at + e] - step_[tables_at + e];
  double length = 1;
  for (std::size_t k = 1; k + 1 < top; ++k) length = std::min(length, room(k));
  for (std::size_t first = 0; first < n_entries; first += size) {
    length = std::min(length, model_.table.advance(&copy[first], &change[first]));
  }
  const double taken = projected ? 1 : length;
  for (std::size_t k = 1; k + 1 < top && length < 1; ++k) {
    const double own = room(k);
    if (own < 1 && own <= taken) face_.active[k] = 1;
  }
  for (std::size_t i = 0; i < tables_at; ++i) step_[i] += taken * (solution_[i] - step_[i]);
  close_active(point, step_);
  for (double& part : change) part *= taken;
  for (std::size_t first = 0; first < n_entries; first += size) {
    model_.table.advance(&target_[first], &change[first]);
  }
  for (std::size_t e = 0; e < n_entries; ++e) step_[tables_at + e] = target_[e] - point.table[e];
  return length == 1;
}

bool Newton::find_step(const std::vector<std::uint8_t>& fixed, const Point& point, bool projected,
                       double accuracy, Team& team) {
  std::fill_n(renew(step_, curvature_.size()), curvature_.size(), 0.0);
  std::fill_n(renew(face_.active, point.cells.size()), point.cells.size(), 0);
  step_tables(point, team);
  for (int round = 0; round < kRounds; ++round) {
    team.checkpoint();
    if (round == 0 || model_.table.estimated()) list_moves(model_, fixed, target_, face_.moves);
    solution_ = step_;
    if (!curvature_.factor(face_, point.increment, damping_, team)) return false;
    if (!curvature_.solve(gradient_, accuracy, solution_, team)) return false;
    if (step_to_bounds(point, projected)) break;
  }
  return true;
}

// When coefficients diverge the baseline does too, so the limit grows with them.
bool Newton::too_long(const Point& point) const {
  const double limit = kLongestStep + 2 * cohort_.design.predictor_bound(point.coefficients);
  return std::any_of(step_.begin(), step_.end(), [&](double x) { return !(std::abs(x) < limit); });
}

// A small increment d of a required cell shrinks to d^2 / (d - change). For a term w log d - c d
// that is the exact maximum, and it never reaches 0. These departures from the straight line add up
// along the baseline, so `base` is corrected to keep the middle of the baseline on that line.
void Newton::move(const Point& from, double length, Point& to) const {
  const std::size_t top = from.cells.size(), p = from.coefficients.size();
  to = from;
  double level = from.base, drift = 0;
  for (std::size_t k = 1; k + 1 < top; ++k) {
    const double increment = from.increment[k], change = length * (step_[k + 1] - step_[k]);
    if (face_.active[k]) {
      to.increment[k] = (1 - length) * increment;
    } else if (required(k) && change < 0 && increment + change < kLargeIncrement) {
      to.increment[k] = increment * increment / (increment - change);
    } else {
      to.increment[k] = std::max(increment + change, 0.0);
    }
    if ((level += increment) < -0.5) drift += to.increment[k] - (increment + change);
  }
  to.base += length * step_[1] - drift;
  for (std::size_t c = 0; c < p; ++c) to.coefficients[c] += length * step_[top + 1 + c];
  for (std::size_t e = 0; e < target_.size(); ++e) {
    to.table[e] = length == 1 ? target_[e] : from.table[e] + length * (target_[e] - from.table[e]);
  }
}

bool Newton::line_search(Point& point, double& value, Team& team) {
  const double derivative = dot(gradient_, step_),
               noise = kRounding * (std::abs(value) + cohort_.total);
  double length = 1;
  for (int halving = 0; halving < kHalvings; ++halving, length /= 2) {
    move(point, length, trial_);
    const double reached = likelihood_.evaluate(trial_, team);
    if (reached >= value + 0.05 * length * std::max(derivative, 0.0) - noise) {
      std::swap(point, trial_);
      value = reached;
      return true;
    }
  }
  return false;
}

bool Newton::take(const std::vector<std::uint8_t>& fixed, double accuracy, Point& point,
                  double& value, Team& team) {
  likelihood_.find_curvature(curvature_, team);
  curvature_.reflect_negative_diagonal(kInf);
  gather_gradient(point, team);
  const auto model_gains = [&] {
    curvature_.multiply(step_, solution_, team);
    return dot(gradient_, step_) > dot(step_, solution_) / 2;
  };
  for (; damping_ < kMaxDamping; damping_ = std::max(10 * damping_, kFirstDamping)) {
    if (!find_step(fixed, point, true, accuracy, team)) continue;
    if (!model_gains() && !find_step(fixed, point, false, accuracy, team)) continue;
    if (too_long(point) || !line_search(point, value, team)) continue;
    damping_ = damping_ > kFirstDamping ? damping_ / 30 : 0;
    return true;
  }
  damping_ = 0;
  likelihood_.evaluate(point, team);
  return false;
}

}  // namespace recallsurv::semiparametric
