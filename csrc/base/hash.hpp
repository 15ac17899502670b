// Bit patterns of doubles, and a quick hash for finding ties.
#pragma once

#include <cstdint>
#include <cstring>

namespace recallsurv {

inline std::uint64_t bits_of(double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

// The high bits of the result are the well-mixed ones.
inline std::uint64_t hash_step(std::uint64_t hash, std::uint64_t word) {
  return ((hash >> 32 | hash << 32) ^ word) * 0x9E3779B97F4A7C15u;
}

// The number of bits that can tell `size` things apart.
inline int bits_for(std::uint64_t size) {
  int bits = 0;
  while (bits < 64 && size > std::uint64_t{1} << bits) ++bits;
  return bits;
}

}  // namespace recallsurv
