// Isotonic regression of proportions, by pooling adjacent violators.
#pragma once

#include <algorithm>
#include <cstddef>

#include "base/buffer.hpp"

namespace recallsurv {

// Writes the non-decreasing shares that best fit `hits` out of `hits + misses` trials. A place
// without trials joins its neighbour; with no trials at all the shares are 1/2.
inline void isotonic_shares(const double* hits, const double* misses, std::size_t n,
                            double* shares) {
  struct Pool {
    double hits, misses;
    std::size_t first;
  };
  Buffer<Pool> pools(n);
  std::size_t size = 0;
  for (std::size_t i = 0; i < n; ++i) {
    Pool pool{hits[i], misses[i], i};
    while (size > 0 && pools[size - 1].hits * pool.misses >= pool.hits * pools[size - 1].misses) {
      const Pool& last = pools[--size];
      pool = {last.hits + pool.hits, last.misses + pool.misses, last.first};
    }
    pools[size++] = pool;
  }
  for (std::size_t end = n; size-- > 0; end = pools[size].first) {
    const double trials = pools[size].hits + pools[size].misses;
    std::fill(shares + pools[size].first, shares + end,
              trials > 0 ? pools[size].hits / trials : 0.5);
  }
}

}  // namespace recallsurv
