#include "bootstrap/resampler.hpp"

#include <algorithm>
#include <cmath>

#include "bootstrap/random.hpp"

namespace recallsurv {

const double* Resampler::draw(std::size_t number, Buffer<double>& row_weights,
                              Buffer<double>& unit_weights) const {
  if (replicates) return replicates + number * n_rows;
  Stream stream(seed, number);
  double* drawn = renew(unit_weights, strata.back().last);
  for (const Stratum& stratum : strata) {
    const std::size_t listed = stratum.last - stratum.first;
    double* counts = drawn + stratum.first;
    if (std::isinf(stratum.draws)) {  // a census
      for (std::size_t u = 0; u < listed; ++u) counts[u] = weight_of(copies, stratum.first + u);
      continue;
    }
    // A fractional number of draws is rounded at random, so that 1 / draws keeps its mean.
    double whole = std::floor(stratum.draws);
    const double up = (stratum.draws - whole) * (whole + 1) / stratum.draws;
    if (up > 0 && stream.uniform() < up) ++whole;
    const double factor = stratum.size / whole;
    if (copies || stratum.size != static_cast<double>(listed) || whole > 2 * stratum.size) {
      // A multinomial, one binomial at a time, so that a count of millions is one step.
      double size = stratum.size, draws = whole;
      for (std::size_t u = 0; u < listed; ++u) {
        const double alike = weight_of(copies, stratum.first + u);
        const double hits = alike > 0 ? stream.binomial(draws, alike / size) : 0;
        counts[u] = hits * factor;
        draws -= hits;
        size -= alike;
      }
    } else {
      std::fill_n(counts, listed, 0.0);
      for (auto left = static_cast<std::size_t>(whole); left > 0; --left) {
        counts[stream.below(static_cast<Index>(listed))] += factor;
      }
    }
  }
  if (!unit && !weights) return drawn;
  double* out = renew(row_weights, n_rows);
  for (std::size_t i = 0; i < n_rows; ++i)
    out[i] = weight_of(weights, i) * drawn[unit ? unit[i] : i];
  return out;
}

}  // namespace recallsurv
