#include "support/node_map.hpp"

#include <cstring>

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 12;  // words

// [byte][k]: how many of its bits up to bit k are set.
struct RunningCounts {
  std::uint8_t of[256][8] = {};
  constexpr RunningCounts() {
    for (unsigned byte = 0; byte < 256; ++byte) {
      for (unsigned k = 0, count = 0; k < 8; ++k) {
        of[byte][k] = static_cast<std::uint8_t>(count += byte >> k & 1);
      }
    }
  }
};
constexpr RunningCounts kCounts;

}  // namespace

Index NodeMap::fill(const Buffer<Word>& ends, Team& team) {
  constexpr std::size_t kWords = kBlock / kWordBits;
  Index* bases = renew(bases_, Team::count_chunks(ends.size(), kWords));
  std::uint8_t* steps = renew(steps_, ends.size() * kWordBits);
  Index count = 0;
  for (std::size_t w = 0; w < ends.size(); ++w) {
    if (w % kWords == 0) bases[w / kWords] = count + static_cast<Index>(ends[w] & 1);
    count += count_bits(ends[w]);
  }
  team.run_chunks(ends.size(), kChunk, [&](std::size_t begin, std::size_t end) {
    std::uint8_t* out = steps + begin * kWordBits;
    Word before = 0;
    for (std::size_t w = begin; w < end; ++w) {
      Word word = ends[w];
      if (w % kWords == 0) before = 0, word &= ~Word{1};  // that bit is in the base
      for (int byte = 0; byte < 8; ++byte, word >>= 8, out += 8) {
        Word eight;
        std::memcpy(&eight, kCounts.of[word & 255], 8);
        eight += before * 0x0101010101010101u;
        std::memcpy(out, &eight, 8);
        before += kCounts.of[word & 255][7];
      }
    }
  });
  return count;
}

void NodeMap::keep(const Buffer<Index>& kept, std::size_t n_cells, Team& team) {
  Buffer<Word> ends(n_cells / kWordBits + 1, 0);
  for (const Index cell : kept) set_bit(ends.data(), cell + 1);
  fill(ends, team);
}

}  // namespace recallsurv
