#include "standardize/interpolation.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <unordered_map>

#include "vecmath/simd.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kNodes = Interpolation::kNodes, kRowsInPiece = 2048;
using AtNodes = std::array<double, kNodes>;

// The Lagrange polynomials of the Chebyshev points of the second kind on [-1, 1].
struct Basis {
  AtNodes points{}, factors{};

  Basis() {
    for (std::size_t k = 0; k < kNodes; ++k) {
      points[k] = -std::cos(std::acos(-1.0) * static_cast<double>(k) / (kNodes - 1));
    }
    factors.fill(1);
    AtNodes inverses;
    for (std::size_t k = 0; k < kNodes; ++k) inverses[k] = 1 / at(points[k])[k];
    factors = inverses;
  }

  // By products from either end, which unlike the barycentric form need no case for x at a point.
  AtNodes at(double x) const {
    AtNodes values = factors;
    double before = 1, after = 1;
    for (std::size_t k = 0; k < kNodes; ++k) {
      values[k] *= before;
      values[kNodes - 1 - k] *= after;
      before *= x - points[k];
      after *= x - points[kNodes - 1 - k];
    }
    return values;
  }
};

}  // namespace

Interpolation::Interpolation(const double* values, std::size_t size, double width)
    : order_(size), places_(size) {
  if (!(width > 0 && std::isfinite(width)))
    throw std::invalid_argument("the width is not positive");
  // Only the panels that hold rows are kept, so that an outlier costs one more.
  std::unordered_map<double, std::size_t> seen;
  std::vector<double> starts;
  std::vector<std::size_t> counts, panel_of(size);
  for (std::size_t i = 0; i < size; ++i) {
    const double scaled = values[i] / width, start = std::floor(scaled);
    if (!std::isfinite(scaled)) throw std::invalid_argument("a linear predictor is not finite");
    const auto [entry, added] = seen.try_emplace(start, starts.size());
    if (added) {
      starts.push_back(start);
      counts.push_back(0);
    }
    ++counts[panel_of[i] = entry->second];
    places_[i] = 2 * (scaled - start) - 1;
  }

  std::vector<std::size_t> sorted(starts.size()), next(starts.size());
  std::iota(sorted.begin(), sorted.end(), std::size_t{0});
  std::sort(sorted.begin(), sorted.end(), [&](auto a, auto b) { return starts[a] < starts[b]; });
  const Basis basis;
  for (std::size_t rank = 0, first = 0; rank < sorted.size(); ++rank) {
    const std::size_t panel = sorted[rank], end = first + counts[panel];
    for (double point : basis.points) nodes_.push_back((starts[panel] + (point + 1) / 2) * width);
    for (std::size_t begin = first; begin < end; begin += kRowsInPiece) {
      pieces_.push_back({rank, begin, std::min(end, begin + kRowsInPiece)});
    }
    next[panel] = first;
    first = end;
  }
  for (std::size_t i = 0; i < size; ++i) order_[next[panel_of[i]]++] = i;
}

void Interpolation::to_nodes(const double* weights, const double* by_row, std::size_t columns,
                             double* by_node, Team& team) const {
  const Basis basis;
  std::vector<AtNodes> sums(pieces_.size() * columns);
  team.run(pieces_.size(), [&](std::size_t p, std::size_t) {
    vectorized([this, weights, by_row, columns, &basis, piece = pieces_[p],
                own = sums.data() + p * columns] {
      for (std::size_t at = piece.begin; at < piece.end; ++at) {
        const std::size_t row = order_[at];
        const AtNodes entries = basis.at(places_[row]);
        for (std::size_t j = 0; j < columns; ++j) {
          const double value = weights[row] * by_row[row * columns + j];
          for (std::size_t k = 0; k < kNodes; ++k) own[j][k] += entries[k] * value;
        }
      }
    });
  });
  std::fill_n(by_node, nodes_.size() * columns, 0.0);
  for (std::size_t p = 0; p < pieces_.size(); ++p) {
    double* panel = by_node + pieces_[p].panel * kNodes * columns;
    for (std::size_t j = 0; j < columns; ++j) {
      for (std::size_t k = 0; k < kNodes; ++k) panel[k * columns + j] += sums[p * columns + j][k];
    }
  }
}

void Interpolation::to_rows(const double* by_node, std::size_t columns, double* by_row,
                            Team& team) const {
  const Basis basis;
  team.run(pieces_.size(), [&](std::size_t p, std::size_t) {
    vectorized([this, by_row, by_node, columns, &basis, piece = pieces_[p]] {
      const double* panel = by_node + piece.panel * kNodes * columns;
      for (std::size_t at = piece.begin; at < piece.end; ++at) {
        const std::size_t row = order_[at];
        const AtNodes entries = basis.at(places_[row]);
        RECALLSURV_INDEPENDENT
        for (std::size_t j = 0; j < columns; ++j) {
          double value = 0;
          for (std::size_t k = 0; k < kNodes; ++k) value += entries[k] * panel[k * columns + j];
          by_row[row * columns + j] = value;
        }
      }
    });
  });
}

}  // namespace recallsurv
