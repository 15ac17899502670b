// Passes over cells or rows, in vector instructions. A long pass has two halves, which two threads
// can share. The halves depend on the length alone, so no result depends on the threads.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>

#include "threads/team.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {

// Below this a pass is over before another thread could take half of it.
constexpr std::size_t kHalvedPass = 12000;

// Neighbouring rows add to the same nodes, and each would wait for the last. This takes them in
// turn from distant places.
template <std::size_t kPlaces, class Visit>
void interleaved(std::size_t first, std::size_t last, Visit visit) {
  const std::size_t stride = (last - first) / kPlaces;
  for (std::size_t i = first; i < first + stride; ++i) {
    for (std::size_t k = 0; k < kPlaces; ++k) visit(i + k * stride);
  }
  for (std::size_t i = first + kPlaces * stride; i < last; ++i) visit(i);
}

// Joins pass(begin, end) over the halves of 0 .. n - 1.
template <class Join, class Pass>
double in_halves(Team& team, std::size_t n, Join join, Pass pass) {
  const bool halved = n > kHalvedPass;
  double results[2] = {0, 0};
  team.run(1 + halved, [&](std::size_t half, std::size_t) {
    const std::size_t begin = half * (n / 2), end = halved && half == 0 ? n / 2 : n;
    results[half] = vectorized([=] { return pass(begin, end); });
  });
  return join(results[0], results[1]);
}

// In each of these, the call for one j may not read what that for another writes.
template <class Visit>
void each(Team& team, std::size_t n, Visit visit) {
  in_halves(team, n, std::plus<>(), [=](std::size_t begin, std::size_t end) {
    RECALLSURV_INDEPENDENT
    for (std::size_t j = begin; j < end; ++j) visit(j);
    return 0.0;
  });
}

constexpr std::size_t kFoldWidth = 64;

// Joins 0 and every term(j). Running totals side by side are what lets the compiler widen the loop.
template <class Join, class Term>
double fold(Team& team, std::size_t n, Join join, Term term) {
  return in_halves(team, n, join, [=](std::size_t begin, std::size_t end) {
    double totals[kFoldWidth] = {};
    for (; begin < end; begin += kFoldWidth) {
      const std::size_t count = std::min(kFoldWidth, end - begin);
      RECALLSURV_INDEPENDENT
      for (std::size_t k = 0; k < count; ++k) totals[k] = join(totals[k], term(begin + k));
    }
    for (std::size_t width = kFoldWidth / 2; width > 0; width /= 2) {
      for (std::size_t k = 0; k < width; ++k) totals[k] = join(totals[k], totals[k + width]);
    }
    return totals[0];
  });
}

template <class Term>
double sum_of(Team& team, std::size_t n, Term term) {
  return fold(team, n, std::plus<>(), term);
}

// The largest of 0 and the terms. NaN counts for nothing.
template <class Term>
double max_of(Team& team, std::size_t n, Term term) {
  return fold(team, n, [](double most, double next) { return next > most ? next : most; }, term);
}

}  // namespace recallsurv
