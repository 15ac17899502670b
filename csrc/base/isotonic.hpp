// Isotonic regression of proportions, by pooling adjacent violators.
#pragma once

#include <algorithm>
#include <cstddef>

#include "base/buffer.hpp"

namespace recallsurv {

// Writes the non-decreasing proportions that best fit `successes` out of `successes + failures`
// trials. A place without trials joins its neighbour; with no trials at all the proportions are
// 1/2.
inline void isotonic_proportions(const double* successes, const double* failures, std::size_t n,
                                 double* proportions) {
  struct Pool {
    double successes, failures;
    std::size_t first;
  };
  Buffer<Pool> pools(n);
  std::size_t size = 0;
  for (std::size_t i = 0; i < n; ++i) {
    Pool pool{successes[i], failures[i], i};
    while (size > 0 &&
           pools[size - 1].successes * pool.failures >= pool.successes * pools[size - 1].failures) {
      const Pool& last = pools[--size];
      pool = {last.successes + pool.successes, last.failures + pool.failures, last.first};
    }
    pools[size++] = pool;
  }
  for (std::size_t end = n; size-- > 0; end = pools[size].first) {
    const double trials = pools[size].successes + pools[size].failures;
    std::fill(proportions + pools[size].first, proportions + end,
              trials > 0 ? pools[size].successes / trials : 0.5);
  }
}

}  // namespace recallsurv
