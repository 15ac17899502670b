// A list cut into consecutive parts for the threads. They depend on its length alone, so sums over
// them in order do too. They are few, since equal rows merge only within one.
#pragma once

#include <algorithm>
#include <cstddef>

namespace recallsurv {

class Partition {
 public:
  static constexpr std::size_t kMaxParts = 16, kMinWork = 1 << 13;

  Partition(std::size_t n, std::size_t work)
      : n_(n), size_(std::min(n, std::clamp<std::size_t>(work / kMinWork, 1, kMaxParts))) {}
  std::size_t size() const { return size_; }
  std::size_t begin(std::size_t part) const { return part * n_ / size_; }
  std::size_t end(std::size_t part) const { return begin(part + 1); }

 private:
  std::size_t n_, size_;
};

}  // namespace recallsurv
