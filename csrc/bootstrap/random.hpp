// Random numbers that are the same on every platform, which <random>'s distributions are not.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace recallsurv {

// The xoshiro256++ generator of Blackman and Vigna (2021), one stream for each seed and number.
class Stream {
 public:
  Stream(std::uint64_t seed, std::uint64_t number) {
    std::uint64_t counter = scramble(scramble(seed) ^ number);
    for (std::uint64_t& word : state_) word = scramble(counter += 0x9E3779B97F4A7C15u);
  }

  std::uint64_t bits() {
    const std::uint64_t result = rotate(state_[0] + state_[3], 23) + state_[0];
    const std::uint64_t shifted = state_[1] << 17;
    state_[2] ^= state_[0];
    state_[3] ^= state_[1];
    state_[1] ^= state_[2];
    state_[0] ^= state_[3];
    state_[2] ^= shifted;
    state_[3] = rotate(state_[3], 45);
    return result;
  }

  // The high word of bits() x n, which is uniform to within n / 2^64.
  std::uint32_t below(std::uint32_t n) {
    const std::uint64_t word = bits();
    return static_cast<std::uint32_t>(((word >> 32) * n + ((word & 0xFFFFFFFFu) * n >> 32)) >> 32);
  }

  // Strictly between 0 and 1.
  double uniform() { return (static_cast<double>(bits() >> 12) + 0.5) * 0x1p-52; }

  // The successes in `trials` (a whole number) of this `chance`.
  double binomial(double trials, double chance) {
    double successes = 0;
    // The middle one of the trials' uniform numbers is beta distributed, and settles half of them.
    while (trials * std::min(chance, 1 - chance) > 24) {
      const double half = std::floor(trials / 2) + 1, lower = gamma(half);
      const double middle = lower / (lower + gamma(trials + 1 - half));
      if (middle < chance) {
        successes += half;
        trials -= half;
        chance = (chance - middle) / (1 - middle);
      } else {
        trials = half - 1;
        chance /= middle;
      }
    }
    return successes + (chance <= 0.5 ? few(trials, chance) : trials - few(trials, 1 - chance));
  }

 private:
  static std::uint64_t rotate(std::uint64_t x, int by) { return x << by | x >> (64 - by); }
  static std::uint64_t scramble(std::uint64_t x) {
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
    x = (x ^ x >> 27) * 0x94D049BB133111EBu;
    return x ^ x >> 31;
  }

  // A binomial with a small mean, by walking up its distribution function.
  double few(double trials, double chance) {
    if (!(chance > 0)) return 0;
    const double odds = chance / (1 - chance);
    double left = uniform(), term = std::exp(trials * std::log1p(-chance)), count = 0;
    for (; left > term && count < trials && term > 0; ++count) {
      left -= term;
      term *= odds * (trials - count) / (count + 1);
    }
    return count;
  }

  // Marsaglia and Tsang (2000), for a shape of 1 or more.
  double gamma(double shape) {
    const double d = shape - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    for (;;) {
      const double radius = std::sqrt(-2 * std::log(uniform()));
      const double z = radius * std::cos(6.283185307179586 * uniform()), x = c * z;
      if (x <= -1) continue;
      const double excess = x * (3 + x * (3 + x));  // (1 + x)^3 - 1
      if (std::log(uniform()) < z * z / 2 + d * (3 * std::log1p(x) - excess))
        return d * (1 + excess);
    }
  }

  std::uint64_t state_[4];
};

}  // namespace recallsurv
