// Sets of small numbers, 64 to a word.
#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>

namespace recallsurv {

using Word = std::uint64_t;
constexpr std::size_t kWordBits = 64;

inline bool has_bit(const Word* words, std::size_t at) {
  return words[at / kWordBits] >> at % kWordBits & 1;
}

inline void set_bit(Word* words, std::size_t at) {
  words[at / kWordBits] |= Word{1} << at % kWordBits;
}

inline void assign_bit(Word* words, std::size_t at, bool value) {
  words[at / kWordBits] &= ~(Word{1} << at % kWordBits);
  if (value) set_bit(words, at);
}

inline unsigned count_bits(Word word) {
  return static_cast<unsigned>(std::bitset<kWordBits>(word).count());
}

// Both need a word with some bit set.
inline unsigned lowest_bit(Word word) {
#ifdef __GNUC__
  return static_cast<unsigned>(__builtin_ctzll(word));
#else
  return count_bits(~word & (word - 1));
#endif
}

inline unsigned highest_bit(Word word) {
#ifdef __GNUC__
  return 63 - static_cast<unsigned>(__builtin_clzll(word));
#else
  for (int shift = 1; shift < 64; shift *= 2) word |= word >> shift;
  return count_bits(word) - 1;
#endif
}

}  // namespace recallsurv
