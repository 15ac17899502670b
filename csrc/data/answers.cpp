#include "data/answers.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstring>
#include <iterator>

#include "base/hash.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 15;
constexpr std::size_t kLongChunk = 1 << 17;  // for passes that take less than starting a thread

// Open addressing, at most an eighth full, so that a lookup nearly always hits at once. An item is
// read as kWords words, of which the last may overlap the one before; with 0, as many as it takes.
template <std::size_t kWords>
class Factorizer {
 public:
  Factorizer(const unsigned char* items, std::size_t width) : items_(items), width_(width) {}

  Index code(std::size_t row) {
    const Index found = find(items_ + row * width_);
    return found != kEmpty ? found : add(row);
  }

  std::vector<std::size_t> first_rows;

 private:
  static constexpr Index kEmpty = ~Index{0};

  std::size_t n_words() const { return kWords > 0 ? kWords : (width_ + 7) / 8; }
  std::uint64_t word(const unsigned char* item, std::size_t k) const {
    std::uint64_t word = 0;
    if (kWords == 0 && width_ < 8) {
      for (std::size_t i = 0; i < width_; ++i) word = word << 8 | item[i];
    } else {
      std::memcpy(&word, item + (k + 1 < n_words() ? 8 * k : width_ - 8), 8);
    }
    return word;
  }

  Index& find(const unsigned char* item) {
    std::uint64_t hash = 0;
    for (std::size_t k = 0; k < n_words(); ++k) hash = hash_step(hash, word(item, k));
    for (std::size_t at = hash >> shift_;; at = (at + 1) & (slots_.size() - 1)) {
      if (slots_[at] == kEmpty) return slots_[at];
      const std::uint64_t* known = words_.data() + slots_[at] * n_words();
      std::uint64_t unlike = 0;
      for (std::size_t k = 0; k < n_words(); ++k) unlike |= word(item, k) ^ known[k];
      if (unlike == 0) return slots_[at];
    }
  }

  Index add(std::size_t row) {
    const auto code = static_cast<Index>(first_rows.size());
    first_rows.push_back(row);
    for (std::size_t k = 0; k < n_words(); ++k) words_.push_back(word(items_ + row * width_, k));
    Index unplaced = code;
    if (first_rows.size() * 8 > slots_.size()) {
      slots_.assign(std::size_t{1} << (64 - --shift_), kEmpty);
      unplaced = 0;
    }
    for (; unplaced <= code; ++unplaced) find(items_ + first_rows[unplaced] * width_) = unplaced;
    return code;
  }

  const unsigned char* items_;
  std::size_t width_, shift_ = 64 - 10;
  std::vector<Index> slots_ = std::vector<Index>(1 << 10, kEmpty);
  std::vector<std::uint64_t> words_;  // of each distinct item
};

template <std::size_t kWords>
std::vector<std::size_t> factorize_range(const unsigned char* items, std::size_t width,
                                         std::size_t begin, std::size_t end, Index* codes) {
  Factorizer<kWords> index(items, width);
  for (std::size_t i = begin; i < end; ++i) codes[i] = index.code(i);
  return std::move(index.first_rows);
}

}  // namespace

bool copy_within(const double* values, std::size_t n, double limit, double* out, Team& team) {
  std::atomic<bool> within{true};
  team.run_chunks(n, kLongChunk, [&within, values, limit, out](std::size_t begin, std::size_t end) {
    const double most = limit;
    std::uint64_t faults = 0;
    for (std::size_t i = begin; i < end; ++i) {
      const double value = out[i] = values[i];
      faults |= bits_of(std::abs(value) < most ? 0.0 : 1.0);  // a form that compilers vectorise
    }
    if (faults) within = false;
  });
  return within;
}

bool sound_windows(const Rows& rows) {
  for (std::size_t i = 0; i < rows.size; ++i) {
    const double lower = rows.lower[i], upper = rows.upper[i];
    if (!(lower <= upper && lower < kInf && upper > -kInf)) return false;
  }
  return true;
}

bool open_windows(const Rows& given, double* lower, double* upper, Team& team) {
  std::atomic<bool> all_sound{true};
  team.run_chunks(given.size, kLongChunk, [&](std::size_t begin, std::size_t end) {
    const double *starts = given.lower, *ends = given.upper;
    std::uint64_t faults = 0;
    for (std::size_t i = begin; i < end; ++i) {
      // Given NaN, max and min return their first argument.
      const double low = lower[i] = std::max(-kInf, double{starts[i]});
      const double high = upper[i] = std::min(kInf, double{ends[i]});
      faults |= bits_of(high - low >= 0 ? 0.0 : 1.0);  // equal infinities leave NaN
    }
    if (faults) all_sound = false;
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
  constexpr decltype(&factorize_range<0>) kByWords[] = {factorize_range<0>, factorize_range<1>,
                                                        factorize_range<2>, factorize_range<3>,
                                                        factorize_range<4>, factorize_range<5>};
  const std::size_t words = (width + 7) / 8;
  const auto of_range = kByWords[width < 8 || words >= std::size(kByWords) ? 0 : words];
  team.run_chunks(n, kChunk, [&](std::size_t begin, std::size_t end) {
    found[begin / kChunk] = of_range(items, width, begin, end, codes);
  });
  if (found.size() == 1) return found[0];
  Factorizer<0> index(items, width);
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

void recode(const Index* codes, std::size_t n, std::vector<std::uint8_t> known, std::uint8_t* out,
            Team& team) {
  known.push_back(kNotYet);
  team.run_chunks(n, kLongChunk, [&](std::size_t begin, std::size_t end) {
    std::transform(codes + begin, codes + end, out + begin,
                   [table = known.data(), last = known.size() - 1](std::size_t code) {
                     return table[std::min(code, last)];
                   });
  });
}

std::vector<double> label_totals(const std::uint8_t* labels, std::size_t n, const double* weights,
                                 Team& team) {
  constexpr std::size_t kLabels = 256;
  std::vector<std::array<double, kLabels>> found(Team::count_chunks(n, kLongChunk));
  team.run_chunks(n, kLongChunk, [&](std::size_t begin, std::size_t end) {
    double sums[4][kLabels] = {};  // so that a row need not wait for the one before
    for (std::size_t i = begin; i < end; ++i) sums[i % 4][labels[i]] += weight_of(weights, i);
    for (std::size_t k = 0; k < kLabels; ++k) {
      found[begin / kLongChunk][k] = sums[0][k] + sums[1][k] + sums[2][k] + sums[3][k];
    }
  });
  std::vector<double> totals(kLabels, 0.0);
  for (const auto& some : found) {
    for (std::size_t k = 0; k < kLabels; ++k) totals[k] += some[k];
  }
  return totals;
}

}  // namespace recallsurv
