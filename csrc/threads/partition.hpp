// Work cut into parts for the threads. The parts depend on the data alone, so sums over them in
// order have the same bits on any number of threads.
#pragma once

#include <algorithm>
#include <cstddef>

namespace recallsurv {

constexpr std::size_t kMaxParts = 64;
// A loop of fewer simple iterations is over before another thread could take it.
constexpr std::size_t kMinPartWork = 6000;

// The parts for so many simple iterations: a power of two, to divide evenly among most teams.
inline std::size_t count_parts(std::size_t work) {
  std::size_t parts = 1;
  while (parts < kMaxParts && 2 * parts * kMinPartWork <= work) parts *= 2;
  return parts;
}

// 0 .. n - 1 as consecutive ranges of nearly equal length.
class Partition {
 public:
  Partition(std::size_t n, std::size_t parts) : n_(n), size_(std::min(n, parts)) {}
  explicit Partition(std::size_t n) : Partition(n, count_parts(n)) {}

  std::size_t size() const { return size_; }
  std::size_t begin(std::size_t part) const { return part == 0 ? 0 : part * n_ / size_; }
  std::size_t end(std::size_t part) const { return part + 1 >= size_ ? n_ : begin(part + 1); }

 private:
  std::size_t n_, size_;
};

}  // namespace recallsurv
