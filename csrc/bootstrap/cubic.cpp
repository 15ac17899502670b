#include "bootstrap/cubic.hpp"

#include <algorithm>
#include <cmath>

#include "npmle/solver.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kParts = 16;
constexpr double kLeastMass = 0.002, kSame = 1e-3;
constexpr double kWeights[4][4] = {{420}, {490, -70}, {518, -112, 14}, {533, -139, 29, -3}};

}  // namespace

bool subdivide(const NpmleFit& fit, double origin, NpmleFit& fine) {
  const auto& mass = fit.mass;
  const std::size_t n = mass.size();
  const auto lower = [&](std::size_t j) { return std::max(fit.lower[j], origin); };
  const auto width = [&](std::size_t j) { return fit.upper[j] - lower(j); };
  // End j lies between cells j - 1 and j.
  const auto joined = [&](std::size_t j) {
    if (j == 0 || j >= n) return false;
    const double tolerance = kSame * std::min(width(j - 1), width(j));
    return std::abs(lower(j) - fit.upper[j - 1]) < tolerance &&
           std::abs(width(j) - width(j - 1)) < tolerance;
  };
  const auto density = [&](std::size_t j) {
    std::size_t reach = 1;
    while (reach < 4 && joined(j - reach) && joined(j + reach)) ++reach;
    double central = 0;
    for (std::size_t k = 0; k < reach; ++k) {
      central += kWeights[reach - 1][k] / 840 * (mass[j - 1 - k] + mass[j + k]);
    }
    return std::clamp(central, 0.0, 3 * std::min(mass[j - 1], mass[j]));
  };
  const auto divided = [&](std::size_t j) {
    return mass[j] >= kLeastMass && (joined(j) || joined(j + 1));
  };
  std::size_t size = n;
  for (std::size_t j = 0; j < n; ++j) size += divided(j) ? kParts - 1 : 0;
  if (size == n) return false;

  fine.lower.resize(size), fine.upper.resize(size), fine.mass.resize(size);
  for (std::size_t j = 0, k = 0; j < n; ++j) {
    double start = lower(j), reached = 0;
    if (divided(j)) {
      double left = joined(j) ? density(j) / mass[j] : 0;
      const double right = joined(j + 1) ? density(j + 1) / mass[j] : std::max(2 - left, 0.0);
      if (!joined(j)) left = std::max(2 - right, 0.0);
      for (std::size_t part = 1; part < kParts; ++part, ++k) {
        const double x = static_cast<double>(part) / kParts;
        const double fraction = x * x * (3 - 2 * x) + x * (1 - x) * (left * (1 - x) - right * x);
        fine.lower[k] = start;
        fine.upper[k] = start = lower(j) + x * width(j);
        fine.mass[k] = mass[j] * (fraction - reached);
        reached = fraction;
      }
    }
    fine.lower[k] = start;
    fine.upper[k] = fit.upper[j];
    fine.mass[k++] = mass[j] * (1 - reached);
  }
  return true;
}

}  // namespace recallsurv
