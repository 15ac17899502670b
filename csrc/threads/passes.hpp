// Loops over cells or rows, in vector instructions and on all threads.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>

#include "base/buffer.hpp"
#include "threads/partition.hpp"
#include "threads/team.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {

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

// Calls pass(part, begin, end) on each part.
template <class Pass>
void each_part(Team& team, const Partition& parts, Pass pass) {
  team.run(parts.size(), [&](std::size_t part, std::size_t) {
    vectorized([=, begin = parts.begin(part), end = parts.end(part)] { pass(part, begin, end); });
  });
}

// Joins 0 and pass(begin, end) of each part, in order.
template <class Join, class Pass>
double join_parts(Team& team, const Partition& parts, Join join, Pass pass) {
  double results[kMaxParts], total = 0;
  each_part(team, parts, [pass, &results](std::size_t part, std::size_t begin, std::size_t end) {
    results[part] = pass(begin, end);
  });
  for (std::size_t part = 0; part < parts.size(); ++part) total = join(total, results[part]);
  return total;
}

// In each of these, the call for one j may not read what that for another writes.
template <class Visit>
void each(Team& team, std::size_t n, Visit visit) {
  each_part(team, Partition(n), [=](std::size_t, std::size_t begin, std::size_t end) {
    RECALLSURV_INDEPENDENT
    for (std::size_t j = begin; j < end; ++j) visit(j);
  });
}

constexpr std::size_t kFoldWidth = 64;

// Joins 0 and every term(j). Running totals side by side are what lets the compiler widen the loop.
template <class Join, class Term>
double fold_range(std::size_t begin, std::size_t end, Join join, Term term) {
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
}

template <class Join, class Term>
double fold(Team& team, std::size_t n, Join join, Term term) {
  return join_parts(team, Partition(n), join, [=](std::size_t begin, std::size_t end) {
    return fold_range(begin, end, join, term);
  });
}

template <class Term>
double sum_of(Team& team, std::size_t n, Term term) {
  return fold(team, n, std::plus<>(), term);
}

// NaN counts for nothing.
struct Larger {
  double operator()(double largest, double next) const { return next > largest ? next : largest; }
};

// The largest of 0 and the terms.
template <class Term>
double max_of(Team& team, std::size_t n, Term term) {
  return fold(team, n, Larger(), term);
}

// A dot product for vectors of a hundred values or more, to be called within `vectorized`.
inline double long_dot(const double* a, const double* b, std::size_t n) {
  using Four = Simd<double, 4>;
  const auto product = [=](std::size_t i) { return Four::load(a + i) * Four::load(b + i); };
  Four first{}, second{}, third{}, fourth{};
  std::size_t i = 0;
  for (; i + 16 <= n; i += 16) {
    first += product(i), second += product(i + 4);
    third += product(i + 8), fourth += product(i + 12);
  }
  double sum = ((first + second) + (third + fourth)).sum();
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

// Resizes `values` to n zeros.
template <class T>
T* assign_zeros(Team& team, Buffer<T>& values, std::size_t n) {
  T* const data = renew(values, n);
  each(team, n, [=](std::size_t j) { data[j] = 0; });
  return data;
}

template <class T>
void assign(Team& team, Buffer<T>& to, const Buffer<T>& from) {
  each(team, from.size(),
       [out = renew(to, from.size()), in = from.data()](std::size_t j) { out[j] = in[j]; });
}

// Selects from 0 .. n - 1, in order. select(begin, end, out) writes those of a part and returns
// their number; it has room for one more than the length of the part.
template <class T, class Select>
void select_in_parts(Team& team, std::size_t n, Buffer<T>& selected, Select select) {
  const Partition parts(n);
  std::size_t starts[kMaxParts + 1] = {};
  if (parts.size() <= 1) return selected.resize(select(0, n, renew(selected, n + 1)));
  Buffer<T> slices(n + parts.size());
  each_part(team, parts, [&, select](std::size_t part, std::size_t begin, std::size_t end) {
    starts[part + 1] = select(begin, end, &slices[begin + part]);
  });
  for (std::size_t part = 0; part < parts.size(); ++part) starts[part + 1] += starts[part];
  T* const out = renew(selected, starts[parts.size()]);
  each_part(team, parts, [&](std::size_t part, std::size_t begin, std::size_t) {
    std::copy_n(&slices[begin + part], starts[part + 1] - starts[part], out + starts[part]);
  });
}

// The j < n for which keep(j) holds, in order.
template <class T, class Keep>
void select_if(Team& team, std::size_t n, Buffer<T>& selected, Keep keep) {
  select_in_parts(team, n, selected, [=](std::size_t begin, std::size_t end, T* out) {
    std::size_t count = 0;
    for (std::size_t j = begin; j < end; ++j) {
      out[count] = static_cast<T>(j);
      count += keep(j);
    }
    return count;
  });
}

}  // namespace recallsurv
