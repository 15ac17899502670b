// Small numbers for the distinct values among many times.
#pragma once

#include <cstdint>

#include "base/buffer.hpp"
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
    times_[kEmpty] = kNaN;
    number(-kInf);
    number(kInf);
  }

  // Times are numbered as they first come. Once the index has overflowed, a new one gets kBefore.
  Number number(double time) {
    const Number found = slot(bits_of(time));
    return found != kEmpty ? found : add(time);
  }

  // The same for `n` times. The inner loop serves those that are found at the first look.
  void number(const double* times, std::size_t n, Number* out) {
    for (std::size_t i = 0; i < n; ++i) {
      const Number* slots = slots_.data();
      const double* known = times_.data();
      for (const int shift = shift_;; ++i) {
        if (i == n) return;
        const std::uint64_t bits = bits_of(times[i]);
        if (bits_of(known[out[i] = slots[hash(bits) >> shift]]) != bits) break;
      }
      out[i] = number(times[i]);
    }
  }

  bool overflowed() const { return overflowed_; }
  std::size_t size() const { return size_; }
  const double* times() const { return times_.data(); }  // by number

 private:
  static constexpr Number kEmpty = kCapacity;

  static std::uint64_t hash(std::uint64_t bits) { return hash_step(hash_step(0, bits), 0); }

  // Open addressing, at most an eighth full, so that a lookup nearly always hits at once.
  Number& slot(std::uint64_t bits) {
    std::size_t at = hash(bits) >> shift_;
    while (slots_[at] != kEmpty && bits_of(times_[slots_[at]]) != bits) {
      at = (at + 1) & (slots_.size() - 1);
    }
    return slots_[at];
  }

  Number add(double time) {
    if (size_ == kCapacity) {
      overflowed_ = true;
      return kBefore;
    }
    std::size_t unplaced = size_;
    times_[size_++] = time;
    if (8 * size_ > slots_.size()) {
      slots_.assign(std::size_t{1} << (64 - (shift_ -= 2)), kEmpty);
      unplaced = 0;
    }
    for (; unplaced < size_; ++unplaced) {
      slot(bits_of(times_[unplaced])) = static_cast<Number>(unplaced);
    }
    return static_cast<Number>(size_ - 1);
  }

  int shift_ = 64 - 16;
  Buffer<Number> slots_ = Buffer<Number>(std::size_t{1} << 16, kEmpty);
  Buffer<double> times_ = Buffer<double>(kCapacity + 1);
  std::size_t size_ = 0;
  bool overflowed_ = false;
};

}  // namespace recallsurv
