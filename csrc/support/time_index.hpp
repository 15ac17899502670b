// Small numbers for the distinct values among many times.
#pragma once

#include <cstdint>
#include <vector>

#include "base/hash.hpp"
#include "data/rows.hpp"

namespace recallsurv {

class TimeIndex {
 public:
  using Number = std::uint16_t;
  // The index then still fits the second cache.
  static constexpr std::size_t kCapacity = 1 << 15;
  static constexpr Number kBefore = 0, kAfter = 1, kFirstFinite = 2;

  TimeIndex() {
    number(-kInf);
    number(kInf);
  }

  // Times are numbered as they first come. Once the index has overflowed, a new one gets kBefore.
  Number number(double time) {
    const std::uint64_t bits = bits_of(time);
    const Number found = slot(bits);
    return found != kEmpty ? found : add(time);
  }

  bool overflowed() const { return overflowed_; }
  std::size_t size() const { return times_.size(); }
  double time(std::size_t number) const { return times_[number]; }

 private:
  static constexpr Number kEmpty = 0xFFFF;

  // Open addressing, at most an eighth full, so that a lookup nearly always hits at once.
  Number& slot(std::uint64_t bits) {
    std::size_t at = hash_step(hash_step(0, bits), 0) >> shift_;
    while (slots_[at] != kEmpty && bits_of(times_[slots_[at]]) != bits) {
      at = (at + 1) & (slots_.size() - 1);
    }
    return slots_[at];
  }

  Number add(double time) {
    if (size() == kCapacity) {
      overflowed_ = true;
      return kBefore;
    }
    std::size_t unplaced = size();
    times_.push_back(time);
    if (8 * size() > slots_.size()) {
      slots_.assign(std::size_t{1} << (64 - (shift_ -= 2)), kEmpty);
      unplaced = 0;
    }
    for (; unplaced < size(); ++unplaced) {
      slot(bits_of(times_[unplaced])) = static_cast<Number>(unplaced);
    }
    return static_cast<Number>(size() - 1);
  }

  int shift_ = 64 - 14;
  std::vector<Number> slots_ = std::vector<Number>(std::size_t{1} << 14, kEmpty);
  std::vector<double> times_;
  bool overflowed_ = false;
};

}  // namespace recallsurv
