#include "parametric/sparse_grid.hpp"

#include <algorithm>
#include <cmath>

namespace recallsurv {
namespace {

struct Leja {
  double points[kLejaPoints];
  double inverse_peaks[kLejaPoints];       // 1 / N[i](x[i])
  double basis[kLejaPoints][kLejaPoints];  // N[m](x[i]) / N[m](x[m]), for m < i

  // Each point is where the product of the distances to the earlier ones is largest.
  Leja() {
    constexpr std::size_t kCandidates = 513;
    std::vector<double> candidates(kCandidates), product(kCandidates, 1.0);
    for (std::size_t c = 0; c < kCandidates; ++c)
      candidates[c] = 2 * std::cos(3.141592653589793 * static_cast<double>(c) / (kCandidates - 1));
    for (std::size_t i = 0, best = kCandidates / 2; i < kLejaPoints; ++i) {
      const double x = points[i] = candidates[best];
      double term = 1;
      for (std::size_t m = 0; m < i; term *= x - points[m++]) basis[i][m] = term * inverse_peaks[m];
      inverse_peaks[i] = 1 / term;
      for (std::size_t c = 0; c < kCandidates; ++c) product[c] *= std::abs(candidates[c] - x);
      best = static_cast<std::size_t>(std::max_element(product.begin(), product.end()) -
                                      product.begin());
    }
  }
};

const Leja& leja() {
  static const Leja table;
  return table;
}

// Along which the degree is not 0.
std::size_t first_axis(const Degrees& degrees) { return degrees[0] ? 0 : degrees[1] ? 1 : 2; }

std::uint32_t key_of(const Degrees& degrees) {
  return std::uint32_t{degrees[2]} << 16 | std::uint32_t{degrees[1]} << 8 | degrees[0];
}

}  // namespace

const double* leja_points() { return leja().points; }

Coordinates SparseGrid::point(std::size_t node) const {
  const Degrees& at = degrees(node);
  return {leja().points[at[0]], leja().points[at[1]], leja().points[at[2]]};
}

Index SparseGrid::next(Index node, std::size_t axis) {
  if (nodes_[node].above[axis]) return nodes_[node].above[axis];
  Node added{degrees(node), {}, {}};
  ++added.degrees[axis];
  for (std::size_t other = 0; other < kAxes; ++other) {
    if (added.degrees[other] == 0) continue;
    added.below[other] = other == axis ? node : next(nodes_[node].below[other], axis);
  }
  const auto place = static_cast<Index>(size());
  for (std::size_t other = 0; other < kAxes; ++other) {
    if (added.degrees[other] > 0) nodes_[added.below[other]].above[other] = place;
  }
  nodes_.push_back(added);
  return place;
}

void SparseGrid::extend(std::size_t node, std::size_t axis, std::size_t degree) {
  while (degrees(node)[axis] < degree) node = next(static_cast<Index>(node), axis);
}

SparseGrid SparseGrid::only(std::vector<bool> wanted, std::vector<Index>& places) const {
  places.clear();
  wanted[0] = true;
  for (std::size_t node = size(); node-- > 0;) {
    if (!wanted[node]) continue;
    places.push_back(static_cast<Index>(node));
    for (const Index below : nodes_[node].below) wanted[below] = true;
  }
  std::sort(places.begin(), places.end(),
            [&](Index a, Index b) { return key_of(degrees(a)) < key_of(degrees(b)); });
  SparseGrid kept;
  std::vector<Index> renumbered(size());
  for (std::size_t i = 1; i < places.size(); ++i) {
    const Node& node = nodes_[places[i]];
    const std::size_t axis = first_axis(node.degrees);
    renumbered[places[i]] = kept.next(renumbered[node.below[axis]], axis);
  }
  return kept;
}

// Divided differences, along one axis after another.
void SparseGrid::find_surplus(std::size_t node, std::size_t width, double* table) const {
  const auto record = [&](std::size_t of, std::size_t stage) {
    return table + (of * (kAxes + 1) + stage) * width;
  };
  for (std::size_t axis = 0; axis < kAxes; ++axis) {
    double* own = record(node, axis + 1);
    std::copy_n(record(node, axis), width, own);
    const double* basis = leja().basis[degrees(node)[axis]];
    for (std::size_t m = degrees(node)[axis], below = node; m-- > 0;) {
      const double *lower = record(below = nodes_[below].below[axis], axis + 1), term = basis[m];
      for (std::size_t i = 0; i < width; ++i) own[i] -= term * lower[i];
    }
  }
}

void SparseGrid::find_coefficients(const double* values, std::size_t width,
                                   double* coefficients) const {
  std::vector<double> table(size() * (kAxes + 1) * width);
  for (std::size_t node = 0; node < size(); ++node) {
    double* records = &table[node * (kAxes + 1) * width];
    std::copy_n(values + node * width, width, records);
    find_surplus(node, width, table.data());
    double factor = 1;
    for (const std::uint8_t degree : degrees(node)) factor *= leja().inverse_peaks[degree];
    for (std::size_t j = 0; j < width; ++j)
      coefficients[j * size() + node] = factor * records[kAxes * width + j];
  }
}

// The transpose of `find_surplus`.
void SparseGrid::to_weights(double* moments) const {
  const Leja& table = leja();
  for (std::size_t node = 0; node < size(); ++node) {
    for (const std::uint8_t degree : degrees(node)) moments[node] *= table.inverse_peaks[degree];
  }
  for (std::size_t axis = kAxes; --axis > 0;) {
    for (std::size_t node = size(); node-- > 0;) {
      const double *basis = table.basis[degrees(node)[axis]], own = moments[node];
      for (std::size_t m = degrees(node)[axis], below = node; m-- > 0;)
        moments[below = nodes_[below].below[axis]] -= basis[m] * own;
    }
  }
  // Along the first axis the nodes are consecutive.
  for (std::size_t node = size(); node-- > 0;) {
    const std::size_t degree = degrees(node)[0];
    const double *basis = table.basis[degree], own = moments[node];
    double* line = moments + node - degree;
    for (std::size_t m = 0; m < degree; ++m) line[m] -= basis[m] * own;
  }
}

void SparseGrid::weights_at(const Coordinates& point, double* weights) const {
  const double* points = leja_points();
  weights[0] = 1;
  for (std::size_t node = 1; node < size(); ++node) {
    const Degrees& at = degrees(node);
    const std::size_t axis = first_axis(at);
    weights[node] = weights[nodes_[node].below[axis]] * (point[axis] - points[at[axis] - 1]);
  }
  to_weights(weights);
}

}  // namespace recallsurv
