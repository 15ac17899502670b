#include "data/answers.hpp"

#include <algorithm>
#include <atomic>
#include <cstring>

#include "base/hash.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 16;

std::uint64_t hash_bytes(const unsigned char* item, std::size_t width) {
  std::uint64_t hash = 0, word = 0;
  if (width < 8) {
    for (std::size_t k = 0; k < width; ++k) word = word << 8 | item[k];
    return hash_step(hash, word);
  }
  for (std::size_t k = 0; k + 8 < width; k += 8) {
    std::memcpy(&word, item + k, 8);
    hash = hash_step(hash, word);
  }
  std::memcpy(&word, item + width - 8, 8);
  return hash_step(hash, word);
}

// Open addressing, at most an eighth full, so that a lookup nearly always hits at once.
class Factorizer {
 public:
  Factorizer(const unsigned char* items, std::size_t width) : items_(items), width_(width) {}

  Index code(std::size_t row) {
    Index& slot = find(items_ + row * width_);
    if (slot != kEmpty) return slot;
    slot = static_cast<Index>(first_rows.size());
    first_rows.push_back(row);
    if (first_rows.size() * 8 > slots_.size()) grow();
    return static_cast<Index>(first_rows.size() - 1);
  }

  std::vector<std::size_t> first_rows;

 private:
  static constexpr Index kEmpty = ~Index{0};

  Index& find(const unsigned char* item) {
    std::size_t at = hash_bytes(item, width_) >> (64 - bits_);
    while (slots_[at] != kEmpty &&
           std::memcmp(items_ + first_rows[slots_[at]] * width_, item, width_) != 0) {
      at = (at + 1) & (slots_.size() - 1);
    }
    return slots_[at];
  }

  void grow() {
    slots_.assign(std::size_t{1} << ++bits_, kEmpty);
    for (Index k = 0; k < first_rows.size(); ++k) find(items_ + first_rows[k] * width_) = k;
  }

  const unsigned char* items_;
  std::size_t width_;
  int bits_ = 8;
  std::vector<Index> slots_ = std::vector<Index>(256, kEmpty);
};

}  // namespace

bool sound_windows(const Rows& rows) {
  for (std::size_t i = 0; i < rows.size; ++i) {
    const double lower = rows.lower[i], upper = rows.upper[i];
    if (!(lower <= upper && lower < kInf && upper > -kInf)) return false;
  }
  return true;
}

bool open_windows(const Rows& given, double* lower, double* upper, Team& team) {
  std::atomic<bool> all_sound{true};
  team.run_chunks(given.size, kChunk, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      // Given NaN, max and min return their first argument.
      lower[i] = std::max(-kInf, double{given.lower[i]});
      upper[i] = std::min(kInf, double{given.upper[i]});
    }
    if (!sound_windows({end - begin, lower + begin, upper + begin})) all_sound = false;
  });
  return all_sound;
}

bool answer_windows(const Rows& answers, int exact, int none, double* lower, double* upper,
                    Team& team) {
  // Kinds of answer come in no order, so each row picks from tables and nothing branches.
  enum Kind : std::uint8_t { kPartial, kExact, kNone, kPending };
  Kind kinds[256] = {};
  kinds[kNotYet] = kPending;
  if (exact >= 0) kinds[exact & 255] = kExact;
  if (none >= 0) kinds[none & 255] = kNone;

  std::atomic<bool> all_sound{true};
  team.run_chunks(answers.size, kChunk, [&](std::size_t begin, std::size_t end) {
    unsigned faults = 0;
    for (std::size_t i = begin; i < end; ++i) {
      const double age = answers.age[i], low = answers.lower[i], high = answers.upper[i];
      const double cut_low = std::max(low, 0.0), cut_high = std::min(high, age);
      const double starts[] = {cut_low, low, -kInf, age}, ends[] = {cut_high, low, age, kInf};
      const unsigned code_like =
          unsigned{high >= 777} & unsigned{high <= 9999} & unsigned{high > 4 * age};
      const unsigned bad_window = unsigned{!(cut_low < cut_high)} | code_like;
      const unsigned bad_point = unsigned{!(low >= 0)} | unsigned{!(low <= age)} |
                                 unsigned{high < low} | unsigned{high > low};
      const Kind kind = kinds[answers.label[i]];
      lower[i] = starts[kind];
      upper[i] = ends[kind];
      faults |= (bad_window << kPartial | bad_point << kExact) & 1u << kind;
    }
    if (faults) all_sound = false;
  });
  return all_sound;
}

std::vector<std::size_t> factorize(const unsigned char* items, std::size_t n, std::size_t width,
                                   Index* codes, Team& team) {
  // Each chunk numbers its own values; then the chunks' numbers are translated to common ones.
  std::vector<std::vector<std::size_t>> found(Team::count_chunks(n, kChunk));
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    Factorizer index(items, width);
    for (std::size_t i = begin; i < end; ++i) codes[i] = index.code(i);
    found[begin / kChunk] = std::move(index.first_rows);
  });
  if (found.size() == 1) return found[0];
  Factorizer index(items, width);
  for (std::vector<std::size_t>& rows : found) {
    team.checkpoint();
    for (std::size_t& row : rows) row = index.code(row);
  }
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    const std::vector<std::size_t>& common = found[begin / kChunk];
    for (std::size_t i = begin; i < end; ++i) codes[i] = static_cast<Index>(common[codes[i]]);
  });
  return index.first_rows;
}

}  // namespace recallsurv
