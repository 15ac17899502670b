#include "recall/table_step.hpp"

#include <algorithm>

namespace recallsurv {

void TableStep::curvature_product(const double* curvature, const double* step,
                                  double* change) const {
  const std::size_t pieces = table_.pieces();
  for (std::size_t first = 0; first < table_.size(); first += pieces) {
    for (std::size_t e = first; e < first + pieces; ++e) {
      change[e] = dot(curvature + e * pieces, step + first, pieces);
    }
  }
}

bool TableStep::enter_face(const double* values, const double* curvature, double total) {
  const bool bounded = table_.face(values, moves_);
  const std::size_t n = moves_.size(), pieces = table_.pieces();
  reduced_.resize(n * n);
  ridge_.resize(n);
  const auto add_row = [&](std::size_t e, double sign) {
    double* block = &change_[e - e % pieces];
    for (std::size_t l = 0; l < pieces; ++l) block[l] += sign * curvature[e * pieces + l];
  };
  for (std::size_t i = 0; i < n; ++i) {
    change_.assign(table_.size(), 0.0);
    for (const std::size_t e : moves_[i].up) add_row(e, 1);
    for (const std::size_t e : moves_[i].down) add_row(e, -1);
    for (std::size_t j = 0; j <= i; ++j) reduced_[i * n + j] = along(moves_[j], change_.data());
    // Pieces that the data cannot tell apart, or do not reach, have no curvature of their own.
    ridge_[i] = 1e-11 * reduced_[i * n + i] + 1e-13 * total;
  }
  if (!factor_.factor(reduced_, ridge_)) moves_.clear();  // only with a curvature that overflowed
  return bounded;
}

void TableStep::step_on_face(const double* gradient, double* step) {
  std::fill(step, step + table_.size(), 0.0);
  if (moves_.empty()) return;
  along_.resize(moves_.size());
  for (std::size_t i = 0; i < moves_.size(); ++i) along_[i] = along(moves_[i], gradient);
  factor_.solve(along_.data());
  for (std::size_t i = 0; i < moves_.size(); ++i) add_move(moves_[i], along_[i], step);
}

// An active-set method whose active set is read off the point itself. A Newton step either reaches
// the best point of its face or runs into a smaller face. A Frank-Wolfe step, towards the best
// vertex, leaves a face that does not hold the maximum.
void TableStep::maximize(const double* gradient, const double* curvature, double total,
                         double tolerance, double* values, Team& team) {
  const std::size_t size = table_.size();
  gradient_.assign(gradient, gradient + size);
  step_.resize(size);
  const auto take_step = [&] {
    const double length = table_.advance(values, step_.data());
    curvature_product(curvature, step_.data(), change_.data());
    for (std::size_t e = 0; e < size; ++e) gradient_[e] -= length * change_[e];
    return length;
  };
  for (std::size_t round = 0; round < 10 + 4 * size; ++round) {
    if (round > 0) team.checkpoint();
    const bool bounded = enter_face(values, curvature, total);
    change_.resize(size);
    step_on_face(gradient_.data(), step_.data());
    if (take_step() < 1) continue;
    if (!bounded) return;
    const double gap = table_.gap(values, gradient_.data(), step_.data());
    if (!(gap > tolerance)) return;
    for (std::size_t e = 0; e < size; ++e) step_[e] -= values[e];
    curvature_product(curvature, step_.data(), change_.data());
    const double length = gap / std::max(gap, dot(step_, change_));
    for (double& part : step_) part *= length;
    take_step();
  }
  enter_face(values, curvature, total);
}

}  // namespace recallsurv
