#include "parametric/gauss.hpp"

#include <cmath>

namespace recallsurv {
namespace {

// The nodes are the roots of a Legendre polynomial, found by Newton's method.
GaussRule make_rule(std::size_t size, double pole_capacity, double growth_capacity) {
  GaussRule rule{size, pole_capacity, growth_capacity, {}, {}};
  const auto n = static_cast<double>(size);
  for (std::size_t i = 0; i < size; ++i) {
    double x = std::cos(3.141592653589793 * (static_cast<double>(i) + 0.75) / (n + 0.5)),
           derivative = 0;
    for (int step = 0; step < 8; ++step) {
      double value = x, before = 1;
      for (double k = 2; k <= n; ++k) {
        const double next = ((2 * k - 1) * x * value - (k - 1) * before) / k;
        before = value;
        value = next;
      }
      derivative = n * (x * value - before) / (x * x - 1);
      x -= value / derivative;
    }
    rule.nodes[i] = (1 - x) / 2;
    rule.weights[i] = 1 / ((1 - x * x) * derivative * derivative);
  }
  return rule;
}

}  // namespace

const Quadrature& fine_quadrature() {
  static const Quadrature fine{
      {make_rule(2, 0.017, 0.045), make_rule(3, 0.105, 0.35), make_rule(4, 0.26, 1.05),
       make_rule(5, 0.45, 2.1), make_rule(6, 0.66, 3.5), make_rule(8, 1.09, 7.2),
       make_rule(10, 1.5, 11.5), make_rule(12, 1.9, 16), make_rule(16, 2.7, 26)},
      22,
      2e-9};
  return fine;
}

const Quadrature& plain_quadrature() {
  static const Quadrature plain{
      {make_rule(2, 0.055, 0.14), make_rule(3, 0.23, 0.75), make_rule(4, 0.48, 1.9),
       make_rule(5, 0.75, 3.5), make_rule(6, 1.03, 5.5), make_rule(8, 1.6, 10.5),
       make_rule(10, 2.1, 16), make_rule(12, 2.65, 22), make_rule(16, 3.7, 35)},
      17.5,
      2e-7};
  return plain;
}

const Quadrature& rough_quadrature() {
  static const Quadrature rough{
      {make_rule(2, 0.35, 0.7), make_rule(3, 0.85, 2.3), make_rule(4, 1.35, 4.6),
       make_rule(5, 1.85, 7.5), make_rule(6, 2.3, 11), make_rule(8, 3.2, 19),
       make_rule(10, 4.1, 28), make_rule(12, 5, 38), make_rule(16, 6.8, 58)},
      10,
      1e-4};
  return rough;
}

}  // namespace recallsurv
