// Gauss-Legendre rules on (0, 1), with the widest panel for which each is accurate.
#pragma once

#include <array>
#include <cstddef>

namespace recallsurv {

struct GaussRule {
  static constexpr std::size_t kMaxNodes = 16;

  std::size_t size;
  // A panel of width h is safe if h / (d pole_capacity) + h r / growth_capacity <= 1, where the
  // nearest complex singularity of the integrand is d away and |d log f / dx| is at most r.
  // The first comes from the Bernstein ellipse, the second from the error term for exp(r x).
  double pole_capacity, growth_capacity;
  double nodes[kMaxNodes], weights[kMaxNodes];
};

// In order of size.
using GaussRules = std::array<GaussRule, 9>;

struct Quadrature {
  GaussRules rules;
  double cut_depth;  // the log of how much smaller than an integral the part cut off must be
  double noise;      // what its changes of rule can make of a row's log-likelihood
};

// For a relative error near 1e-9, 1e-7 and 1e-4.
const Quadrature& fine_quadrature();
const Quadrature& plain_quadrature();
const Quadrature& rough_quadrature();
inline const GaussRules& gauss_rules() { return fine_quadrature().rules; }

}  // namespace recallsurv
