#include "semiparametric/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace recallsurv::semiparametric {
namespace {

constexpr double kFirstDamping = 1e-6, kMostDamping = 1e6;
constexpr int kRounds = 30, kHalvings = 12;
constexpr double kLongestStep = 10;  // on the log scale
constexpr double kRounding = 1e-13;  // of a log-likelihood, relative to its terms

}  // namespace

void list_moves(const Regression& model, const std::vector<std::uint8_t>& held,
                const std::vector<double>& table, std::vector<RecallTable::Move>& moves) {
  moves.clear();
  for (std::size_t c = 0; c < held.size(); ++c) {
    if (!held[c]) moves.push_back({{c}, {}});
  }
  std::vector<RecallTable::Move> own;
  for (std::size_t first = 0; first < model.n_entries(); first += model.table.size()) {
    model.table.face(&table[first], own);
    for (RecallTable::Move move : own) {
      for (std::size_t& e : move.up) e += held.size() + first;
      for (std::size_t& e : move.down) e += held.size() + first;
      moves.push_back(std::move(move));
    }
  }
}

Curvature& Newton::keep_only_curvature() {
  for (Vector* vector : {&slopes_, &step_, &aim_}) release(*vector);
  trial_ = {};
  return curvature_;
}

void Newton::gather_slopes(const Point& point) {
  const std::size_t top = point.cells.size();
  const double* slopes = likelihood_.node_slopes().data();
  std::fill_n(renew(slopes_, curvature_.size()), top + 1, 0.0);
  for (std::size_t k = 1; k < top; ++k) {
    double sum = 0;
    for (Index j = point.cells[k - 1]; j < point.cells[k]; ++j) sum += slopes[j + 1];
    slopes_[k] = sum;
  }
  std::copy_n(likelihood_.other_slopes().begin(), model_.n_others(), slopes_.begin() + top + 1);
}

// A step of each table alone finds the entries that should leave their bounds, or reach them.
void Newton::step_tables(const Point& point, Team& team) {
  target_ = point.table;
  if (!model_.table.estimated()) return;
  const std::size_t size = model_.table.size(), pieces = model_.table.pieces();
  std::vector<double> bend(size * pieces);
  for (std::size_t first = 0; first < model_.n_entries(); first += size) {
    const std::size_t at = model_.columns.size() + first, place = curvature_.n_nodes() + at;
    for (std::size_t e = 0; e < size; ++e) {
      for (std::size_t l = 0; l < pieces; ++l) {
        bend[e * pieces + l] = curvature_.corner(at + e, at + e - e % pieces + l);
      }
      bend[e * pieces + e % pieces] += 0.1 * damping_ * cohort_.total;
    }
    table_step_.maximize(&slopes_[place], bend.data(), cohort_.total, 1e-11 * cohort_.total,
                         &target_[first], team);
    for (std::size_t e = 0; e < size; ++e) {
      step_[place + e] = target_[first + e] - point.table[first + e];
    }
  }
}

// Brings the nodes of each run of pinned cells to one level.
void Newton::close_pinned(const Point& point, Vector& x) const {
  for (std::size_t k = 1; k + 1 < point.cells.size(); ++k) {
    if (face_.pinned[k]) x[k + 1] = x[k] - point.rise[k];
  }
}

// Moves `step_` towards `aim_` and pins what is in the way; returns whether nothing was. A `bold`
// move pins every cell that the aim overdraws, which is quicker but not sure to gain.
bool Newton::approach(const Point& point, bool bold) {
  const std::size_t top = point.cells.size(), size = model_.table.size();
  const std::size_t tables_at = top + 1 + model_.columns.size();
  const std::size_t n_entries = aim_.size() - tables_at;
  const auto room = [&](std::size_t k) {  // the share of the way that cell k allows
    const double then = point.rise[k] + (aim_[k + 1] - aim_[k]);
    if (then >= 0 || sole_[k] || face_.pinned[k]) return 1.0;
    const double now = std::max(point.rise[k] + (step_[k + 1] - step_[k]), 0.0);
    return now / (now - then);
  };
  std::vector<double> change(n_entries), copy = target_;
  for (std::size_t e = 0; e < n_entries; ++e)
    change[e] = aim_[tables_at + e] - step_[tables_at + e];
  double length = 1;
  for (std::size_t k = 1; k + 1 < top; ++k) length = std::min(length, room(k));
  for (std::size_t first = 0; first < n_entries; first += size) {
    length = std::min(length, model_.table.advance(&copy[first], &change[first]));
  }
  const double taken = bold ? 1 : length;
  for (std::size_t k = 1; k + 1 < top && length < 1; ++k) {
    const double own = room(k);
    if (own < 1 && own <= taken) face_.pinned[k] = 1;
  }
  for (std::size_t i = 0; i < tables_at; ++i) step_[i] += taken * (aim_[i] - step_[i]);
  close_pinned(point, step_);
  for (double& part : change) part *= taken;
  for (std::size_t first = 0; first < n_entries; first += size) {
    model_.table.advance(&target_[first], &change[first]);
  }
  for (std::size_t e = 0; e < n_entries; ++e) step_[tables_at + e] = target_[e] - point.table[e];
  return length == 1;
}

bool Newton::find_step(const std::vector<std::uint8_t>& held, const Point& point, bool bold,
                       double accuracy, Team& team) {
  std::fill_n(renew(step_, curvature_.size()), curvature_.size(), 0.0);
  std::fill_n(renew(face_.pinned, point.cells.size()), point.cells.size(), 0);
  step_tables(point, team);
  for (int round = 0; round < kRounds; ++round) {
    team.checkpoint();
    if (round == 0 || model_.table.estimated()) list_moves(model_, held, target_, face_.moves);
    aim_ = step_;
    if (!curvature_.factor(face_, point.rise, damping_)) return false;
    if (!curvature_.solve(slopes_, accuracy, aim_, team)) return false;
    if (approach(point, bold)) break;
  }
  return true;
}

// Coefficients that run off take the baseline with them, and may do so ever faster.
bool Newton::too_long(const Point& point) const {
  double limit = kLongestStep;
  for (const double coefficient : point.coefficients) limit += std::abs(coefficient);
  return std::any_of(step_.begin(), step_.end(), [&](double x) { return !(std::abs(x) < limit); });
}

// A cell that some row cannot do without shrinks along the curve on which w log(rise) - c rise has
// its top at a full step, and so never closes. The middle of the baseline keeps to the straight
// line, or it would collect every such departure in the lower tail.
void Newton::move(const Point& from, double length, Point& to) const {
  const std::size_t top = from.cells.size(), p = from.coefficients.size();
  to = from;
  double level = from.base, drift = 0;
  for (std::size_t k = 1; k + 1 < top; ++k) {
    const double rise = from.rise[k], change = length * (step_[k + 1] - step_[k]);
    if (face_.pinned[k]) {
      to.rise[k] = (1 - length) * rise;
    } else if (sole_[k] && change < 0) {
      to.rise[k] = rise * rise / (rise - change);
    } else {
      to.rise[k] = std::max(rise + change, 0.0);
    }
    if ((level += rise) < -0.5) drift += to.rise[k] - (rise + change);
  }
  to.base += length * step_[1] - drift;
  for (std::size_t c = 0; c < p; ++c) to.coefficients[c] += length * step_[top + 1 + c];
  for (std::size_t e = 0; e < target_.size(); ++e) {
    to.table[e] = length == 1 ? target_[e] : from.table[e] + length * (target_[e] - from.table[e]);
  }
}

bool Newton::search(Point& point, double& value, Team& team) {
  const double slope = dot(slopes_, step_), noise = kRounding * (std::abs(value) + cohort_.total);
  double length = 1;
  for (int halving = 0; halving < kHalvings; ++halving, length /= 2) {
    move(point, length, trial_);
    const double reached = likelihood_.evaluate(trial_, team);
    if (reached >= value + 0.05 * length * std::max(slope, 0.0) - noise) {
      std::swap(point, trial_);
      value = reached;
      return true;
    }
  }
  return false;
}

bool Newton::take(const std::vector<std::uint8_t>& held, double accuracy, Point& point,
                  double& value, Team& team) {
  likelihood_.find_curvature(curvature_, sole_, team);
  curvature_.turn_down(kInf);
  gather_slopes(point);
  const auto promising = [&] {
    curvature_.multiply(step_, aim_);
    return dot(slopes_, step_) > dot(step_, aim_) / 2;
  };
  for (; damping_ < kMostDamping; damping_ = std::max(10 * damping_, kFirstDamping)) {
    if (!find_step(held, point, true, accuracy, team)) continue;
    if (!promising() && !find_step(held, point, false, accuracy, team)) continue;
    if (too_long(point) || !search(point, value, team)) continue;
    damping_ = damping_ > kFirstDamping ? damping_ / 30 : 0;
    return true;
  }
  damping_ = 0;
  likelihood_.evaluate(point, team);
  return false;
}

}  // namespace recallsurv::semiparametric
