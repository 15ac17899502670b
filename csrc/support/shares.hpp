// A list cut into ranges for the threads. They depend on its length alone, so sums over them in
// order do too. They are few, since equal rows merge only within one.
#pragma once

#include <algorithm>
#include <cstddef>

namespace recallsurv {

class Shares {
 public:
  static constexpr std::size_t kMost = 16, kLeastWork = 1 << 13;

  Shares(std::size_t n, std::size_t work)
      : n_(n), size_(std::min(n, std::clamp<std::size_t>(work / kLeastWork, 1, kMost))) {}
  std::size_t size() const { return size_; }
  std::size_t begin(std::size_t share) const { return share * n_ / size_; }
  std::size_t end(std::size_t share) const { return begin(share + 1); }

 private:
  std::size_t n_, size_;
};

}  // namespace recallsurv
