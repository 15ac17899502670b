#include "recall/table.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "base/isotonic.hpp"
#include "data/rows.hpp"

namespace recallsurv {
namespace {

// A sum or difference this much smaller than its terms is rounding error.
constexpr double kRounding = 1e-13;

}  // namespace

RecallTable::RecallTable(std::vector<double> knots, std::vector<double> fixed, int increasing)
    : knots_(std::move(knots)), fixed_(std::move(fixed)), remaining_(pieces(), 1.0) {
  if (knots_.empty() || size() % pieces() != 0) {
    throw std::invalid_argument("a recall table needs one value a label and piece");
  }
  // The square of a smaller chance would underflow.
  for (double& value : fixed_) value = value < 1e-100 ? 0 : value;
  for (std::size_t label = 0; label < size() / pieces(); ++label) {
    if (std::isnan(fixed_[entry(label, 0)])) {
      free_.push_back(label);
      continue;
    }
    for (std::size_t l = 0; l < pieces(); ++l) remaining_[l] -= fixed_[entry(label, l)];
  }
  for (double& remaining : remaining_) remaining = remaining > kRounding ? remaining : 0;
  if (increasing < 0 || !estimated()) return;
  if (free_.size() * pieces() != size() || static_cast<std::size_t>(increasing) >= free_.size()) {
    throw std::invalid_argument("a monotone recall table cannot have fixed labels");
  }
  increasing_ = increasing;
}

RecallTable RecallTable::with_certain_label() const {
  if (knots_.empty()) return RecallTable({0.0}, {1.0}, -1);
  RecallTable table = *this;
  table.certain_ = pieces();
  table.fixed_.resize(size() + pieces(), 1.0);
  return table;
}

bool RecallTable::possible(std::size_t entry) const {
  return (std::isnan(fixed_[entry]) ? remaining_[entry % pieces()] : fixed_[entry]) > 0;
}

RecallTable RecallTable::on_grid(std::vector<double> points) const {
  RecallTable table = *this;
  if (points.size() < 2) return table;
  const auto span = static_cast<double>(points.size() - 1);
  table.per_unit_ = span / (points.back() - points.front());
  table.grid_ = std::move(points);
  table.units_.assign(pieces(), 0);
  for (std::size_t l = 1; l < pieces(); ++l) {
    const double units = std::ceil(knots_[l] * table.per_unit_ - kGridTolerance);
    table.units_[l] = static_cast<std::size_t>(std::clamp(units, 1.0, span));
  }
  return table;
}

std::size_t RecallTable::best_entry(std::size_t piece, const double* score) const {
  std::size_t best = size();
  for (const std::size_t label : free_) {
    const std::size_t e = entry(label, piece);
    if (static_cast<int>(label) != increasing_ && (best == size() || score[e] > score[best]))
      best = e;
  }
  return best;
}

void RecallTable::fit_counts(const double* counts, double* values) const {
  std::copy(fixed_.begin(), fixed_.end(), values);
  std::vector<double> others(pieces(), 0.0), room = remaining_;
  for (const std::size_t label : free_) {
    if (static_cast<int>(label) == increasing_) continue;
    for (std::size_t l = 0; l < pieces(); ++l) others[l] += counts[entry(label, l)];
  }
  if (monotone()) {
    const std::size_t first = entry(increasing_, 0);
    isotonic_proportions(counts + first, others.data(), pieces(), values + first);
    for (std::size_t l = 0; l < pieces(); ++l) room[l] -= values[first + l];
  }
  for (const std::size_t label : free_) {
    if (static_cast<int>(label) == increasing_) continue;
    for (std::size_t l = 0; l < pieces(); ++l) {
      const std::size_t e = entry(label, l);
      values[e] = room[l] * (others[l] > 0 ? counts[e] / others[l]
                                           : 1.0 / static_cast<double>(free_.size() - monotone()));
    }
  }
}

double RecallTable::gap(const double* values, const double* gradient, double* vertex) const {
  if (!estimated()) return 0;
  // A vertex gives each piece to one label; the increasing label takes all pieces from some one on.
  std::size_t first_increasing = pieces();
  double gain = 0, best_gain = 0;
  for (std::size_t l = pieces(); monotone() && l-- > 0;) {
    gain += gradient[entry(increasing_, l)] - gradient[best_entry(l, gradient)];
    if (gain > best_gain) best_gain = gain, first_increasing = l;
  }
  if (vertex) std::copy(values, values + size(), vertex);
  double total = 0;
  for (std::size_t l = 0; l < pieces(); ++l) {
    const std::size_t best =
        l >= first_increasing ? entry(increasing_, l) : best_entry(l, gradient);
    for (const std::size_t label : free_) {
      const std::size_t e = entry(label, l);
      total += values[e] * (gradient[best] - gradient[e]);
      if (vertex) vertex[e] = e == best ? remaining_[l] : 0;
    }
  }
  return total;
}

double RecallTable::gain(const double* values, const double* gradient, const double* step) const {
  double total = 0;
  for (std::size_t l = 0; estimated() && l < pieces(); ++l) {
    const double level = gradient[best_entry(l, values)];
    for (const std::size_t label : free_) {
      total += (gradient[entry(label, l)] - level) * step[entry(label, l)];
    }
  }
  return total;
}

double RecallTable::advance(double* values, const double* step) const {
  double length = 1;
  for (std::size_t e = 0; e < size(); ++e) {
    if (values[e] + length * step[e] < 0) length = values[e] / -step[e];
  }
  const std::size_t first = monotone() ? entry(increasing_, 0) : 0;
  const std::size_t last = monotone() ? first + pieces() : 0;
  for (std::size_t e = first + 1; e < last; ++e) {
    const double rise = std::max(values[e] - values[e - 1], 0.0), closing = step[e - 1] - step[e];
    if (rise < length * closing) length = rise / closing;
  }
  for (std::size_t e = 0; e < size(); ++e) {
    const double moved = values[e] + length * step[e];
    values[e] = moved > kRounding * values[e] ? moved : 0;
  }
  for (std::size_t e = first + 1; e < last; ++e) {
    if (values[e] - values[e - 1] <= kRounding * values[e]) values[e] = values[e - 1];
  }
  restore_sums(values);
  return length;
}

// A step sums to zero only within the rounding of its own length, which may be huge.
void RecallTable::restore_sums(double* values) const {
  for (std::size_t l = 0; estimated() && l < pieces(); ++l) {
    double room = remaining_[l], others = 0;
    for (const std::size_t label : free_) {
      double& value = values[entry(label, l)];
      if (static_cast<int>(label) == increasing_) {
        room -= value = std::min(value, remaining_[l]);
      } else {
        others += value;
      }
    }
    if (std::abs(others - room) <= kRounding) continue;
    const auto n_others = static_cast<double>(free_.size() - monotone());
    for (const std::size_t label : free_) {
      double& value = values[entry(label, l)];
      if (static_cast<int>(label) != increasing_)
        value = room * (others > 0 ? value / others : 1 / n_others);
    }
  }
}

void RecallTable::blank_unreached(const double* gradient, double* values) const {
  if (!estimated()) return;
  std::vector<double> expected(pieces(), 0.0);
  double total = 0;
  for (std::size_t e = 0; e < size() - certain_; ++e) {
    expected[e % pieces()] += values[e] * gradient[e];
    total += values[e] * gradient[e];
  }
  for (std::size_t l = 0; l < pieces(); ++l) {
    if (expected[l] > 1e-10 * total) continue;
    for (const std::size_t label : free_) values[entry(label, l)] = kNaN;
  }
}

bool RecallTable::face(const double* values, std::vector<Move>& moves) const {
  std::size_t used = 0;
  const auto next_move = [&]() -> Move& {
    if (used == moves.size()) moves.emplace_back();
    moves[used].up.clear();
    moves[used].down.clear();
    return moves[used++];
  };
  // In each piece the largest entry makes up for the others.
  for (std::size_t l = 0; estimated() && l < pieces(); ++l) {
    const std::size_t slack = best_entry(l, values);
    for (const std::size_t label : free_) {
      const std::size_t e = entry(label, l);
      if (static_cast<int>(label) == increasing_ || e == slack || values[e] == 0) continue;
      Move& move = next_move();
      move.up.push_back(e);
      move.down.push_back(slack);
    }
  }
  for (std::size_t l = 0; monotone() && l < pieces();) {
    const double level = values[entry(increasing_, l)];
    bool movable = level > 0;
    Move& move = next_move();
    for (; l < pieces() && !(values[entry(increasing_, l)] > level); ++l) {
      move.up.push_back(entry(increasing_, l));
      move.down.push_back(best_entry(l, values));
      movable = movable && values[move.down.back()] > 0;
    }
    if (!movable) --used;
  }
  moves.resize(used);
  return estimated() && used < (free_.size() - 1) * pieces();
}

}  // namespace recallsurv
