#include "data/merged.hpp"

#include <algorithm>
#include <atomic>

#include "base/buffer.hpp"
#include "base/hash.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kLeastRows = 1 << 12, kLeastRepeats = 16, kMostDistinct = 1 << 12;
constexpr std::size_t kLeastShare = 1 << 14, kMostShares = 64;

// Open addressing, at most an eighth full, so that a lookup nearly always hits at once.
class Tally {
 public:
  struct Key {
    std::uint64_t lower, upper, age, label;
  };
  struct Entry {
    Key key;
    double weight;
    std::size_t row;  // the first
  };

  explicit Tally(std::size_t capacity)
      : shift_(64 - bits_for(8 * capacity)), slots_(std::size_t{1} << (64 - shift_), 0) {
    entries.reserve(capacity_ = capacity);
  }

  // Returns false if there is no room.
  bool add(const Key& key, double weight, std::size_t row) {
    const std::uint64_t hash = hash_step(hash_step(key.label, key.lower), key.upper);
    std::size_t at = hash_step(hash_step(hash, key.age), 0) >> shift_;
    for (; slots_[at] != 0; at = (at + 1) & (slots_.size() - 1)) {
      Entry& entry = entries[slots_[at] - 1];
      const Key& own = entry.key;
      if ((own.lower ^ key.lower) | (own.upper ^ key.upper) | (own.age ^ key.age) |
          (own.label ^ key.label)) {
        continue;
      }
      entry.weight += weight;
      return true;
    }
    if (entries.size() == capacity_) return false;
    entries.push_back({key, weight, row});
    slots_[at] = static_cast<std::uint16_t>(entries.size());
    return true;
  }

  Buffer<Entry> entries;

 private:
  std::size_t capacity_;
  int shift_;
  Buffer<std::uint16_t> slots_;  // 1 + an entry
};

}  // namespace

MergedRows::MergedRows(const Rows& rows, const double* weights, bool answers, Team& team) {
  if (rows.size < kLeastRows || rows.entry) return;
  const std::size_t capacity = std::min(rows.size / kLeastRepeats, kMostDistinct);
  const std::size_t share = std::max(kLeastShare, rows.size / kMostShares);
  std::vector<Buffer<Tally::Entry>> found(Team::count_chunks(rows.size, share));
  std::atomic<bool> few{true};
  team.run_chunks(rows.size, share, [&](std::size_t begin, std::size_t end) {
    if (!few) return;
    const Rows given = rows;
    Tally tally(capacity);
    for (std::size_t i = begin; i < end; ++i) {
      const Tally::Key key{bits_of(given.lower[i]), bits_of(given.upper[i]),
                           answers ? bits_of(given.age[i]) : 0, answers ? given.label[i] : 0u};
      if (tally.add(key, weight_of(weights, i), i)) continue;
      few = false;
      return;
    }
    found[begin / share].swap(tally.entries);
  });
  if (!few) return;
  Tally all(capacity);
  for (const Buffer<Tally::Entry>& entries : found) {
    for (const Tally::Entry& entry : entries) {
      if (!all.add(entry.key, entry.weight, entry.row)) return;
    }
  }
  for (const Tally::Entry& entry : all.entries) {
    lower_.push_back(rows.lower[entry.row]);
    upper_.push_back(rows.upper[entry.row]);
    weights_.push_back(entry.weight);
    if (!answers) continue;
    age_.push_back(rows.age[entry.row]);
    label_.push_back(rows.label[entry.row]);
  }
}

Rows MergedRows::rows() const {
  Rows rows{weights_.size(), lower_.data(), upper_.data()};
  if (age_.empty()) return rows;
  rows.age = age_.data();
  rows.label = label_.data();
  return rows;
}

}  // namespace recallsurv
