// The one hash table for finding equal rows or values. It numbers keys, each a fixed number of
// 64-bit words, in order of first appearance.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <vector>

#include "base/buffer.hpp"
#include "base/hash.hpp"
#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Open addressing, at most a quarter full, so that a lookup nearly always hits at once. With
// kWords = 0 the length of a key is given at run time.
template <std::size_t kWords = 0>
class KeyTable {
 public:
  explicit KeyTable(std::size_t expected_keys, std::size_t words = kWords) : words_(words) {
    rehash(bits_for(8 * expected_keys + 2));
  }

  std::size_t size() const { return size_; }

  // The number of the key whose k-th word is word(k). A new key gets the next number.
  template <class Word>
  Index number(Word word) {
    std::size_t slot = home(word);
    for (; slots_[slot] != kEmpty; slot = next(slot)) {
      const std::uint64_t* known = keys_.data() + slots_[slot] * words();
      std::uint64_t difference = 0;
      for (std::size_t k = 0; k < words(); ++k) difference |= word(k) ^ known[k];
      if (difference == 0) return slots_[slot];
    }
    slots_[slot] = static_cast<Index>(size_);
    std::uint64_t* key = keys_.data() + size_++ * words();
    for (std::size_t k = 0; k < words(); ++k) key[k] = word(k);
    if (4 * size_ > slots_.size()) rehash(bits_ + 1);
    return static_cast<Index>(size_ - 1);
  }

 private:
  static constexpr Index kEmpty = ~Index{0};

  std::size_t words() const { return kWords > 0 ? kWords : words_; }
  std::size_t next(std::size_t slot) const { return (slot + 1) & (slots_.size() - 1); }

  template <class Word>
  std::size_t home(Word word) const {
    std::uint64_t hash = 0;
    for (std::size_t k = 0; k < words(); ++k) hash = hash_step(hash, word(k));
    // Round numbers differ only in their high bits, which one multiplication mixes poorly.
    return static_cast<std::size_t>(hash_step(hash, 0) >> (64 - bits_));
  }

  void rehash(int bits) {
    slots_.assign(std::size_t{1} << (bits_ = bits), kEmpty);
    keys_.resize((slots_.size() / 4 + 1) * words());
    for (std::size_t key = 0; key < size_; ++key) {
      std::size_t slot = home([&](std::size_t k) { return keys_[key * words() + k]; });
      while (slots_[slot] != kEmpty) slot = next(slot);
      slots_[slot] = static_cast<Index>(key);
    }
  }

  std::size_t words_, size_ = 0;
  int bits_ = 0;
  Buffer<Index> slots_;
  Buffer<std::uint64_t> keys_;
};

// Calls work(length), where the type of `length` is the constant `words` if that is small, or 0.
template <std::size_t kWords = 5, class Work>
auto with_key_length(std::size_t words, Work work) {
  if constexpr (kWords > 0) {
    if (words != kWords) return with_key_length<kWords - 1>(words, work);
  }
  return work(std::integral_constant<std::size_t, kWords>());
}

// Numbers the keys of rows 0 .. n - 1, whose k-th words are word(row, k), on all threads. Writes
// each row's number to `numbers`, and returns the first row with each. It returns none as soon as
// too_many(distinct keys, rows read) holds, for a chunk of the rows or for all of them.
template <class Word, class TooMany>
std::vector<Index> number_rows(std::size_t n, std::size_t words, Word word, TooMany too_many,
                               Index* numbers, Team& team) {
  const std::size_t chunk = std::max<std::size_t>(1 << 14, n / 64);
  std::vector<std::vector<Index>> found(Team::count_chunks(n, chunk));
  std::atomic<bool> gave_up{false};
  team.run_chunks(n, chunk, [&](std::size_t begin, std::size_t end) {
    if (gave_up) return;
    found[begin / chunk] = with_key_length(words, [&](auto length) {
      KeyTable<decltype(length)::value> table(std::min<std::size_t>(end - begin, 1024), words);
      std::vector<Index> firsts;
      const Word word_of = word;  // a copy, which the stores below cannot change
      Index* const out = numbers;
      for (std::size_t row = begin, distinct = 0; row < end; ++row) {
        out[row] = table.number([&](std::size_t k) { return word_of(row, k); });
        if (out[row] < distinct) continue;
        firsts.push_back(static_cast<Index>(row));
        if (!too_many(++distinct, row - begin)) continue;
        gave_up = true;
        break;
      }
      return firsts;
    });
  });
  if (gave_up || found.empty()) return {};
  if (found.size() == 1) return found[0];

  // Each chunk has numbered its own keys. Those numbers are now translated to common ones.
  KeyTable<> table(found[0].size(), words);
  std::vector<Index> firsts;
  for (std::vector<Index>& rows : found) {
    team.checkpoint();
    for (Index& row : rows) {
      const Index number = table.number([&](std::size_t k) { return word(row, k); });
      if (number == firsts.size()) firsts.push_back(row);
      row = number;
    }
    if (too_many(firsts.size(), n)) return {};
  }
  team.run_chunks(n, chunk, [&](std::size_t begin, std::size_t end) {
    const Index* common = found[begin / chunk].data();
    for (Index *number = numbers + begin, *last = numbers + end; begin && number != last; ++number)
      *number = common[*number];
  });
  return firsts;
}

}  // namespace recallsurv
