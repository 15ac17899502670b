#include "data/answers.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstring>

#include "base/hash.hpp"
#include "data/key_table.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChunk = 1 << 15;
constexpr std::size_t kLongChunk = 1 << 17;  // for passes that take less than starting a thread
constexpr std::size_t kLabels = 256;

// Kinds of answer come in no order, so each row picks from tables and nothing branches.
enum AnswerKind : std::uint8_t { kPartial, kExact, kNone, kPending };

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
  AnswerKind kinds[kLabels] = {};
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
      const AnswerKind kind = kinds[answers.label[i]];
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
  const auto number = [&](auto word) {
    const auto never = [](std::size_t, std::size_t) { return false; };
    const std::vector<Index> firsts = number_rows(n, (width + 7) / 8, word, never, codes, team);
    return std::vector<std::size_t>(firsts.begin(), firsts.end());
  };
  if (width < 8) {
    return number([items, width](std::size_t row, std::size_t) {
      std::uint64_t bits = 0;
      for (std::size_t i = 0; i < width; ++i) bits = bits << 8 | items[row * width + i];
      return bits;
    });
  }
  // An item is read in words, of which the last may overlap the one before.
  return number([items, width](std::size_t row, std::size_t k) {
    std::uint64_t bits;
    std::memcpy(&bits, items + row * width + std::min(8 * k, width - 8), 8);
    return bits;
  });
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
