// Maps intervals from old nodes to new ones, and writes each to its field of a problem.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "base/hash.hpp"
#include "support/node_map.hpp"
#include "support/problem.hpp"

namespace recallsurv {

// Writes one part of the rows, to a slice of its own in each list of the problem.
class Writer {
 public:
  struct Capacity {
    std::size_t rows = 0, mixtures = 0, pieces = 0;  // `rows` includes the mixtures
  };

  // Rows with `lo` and `hi`, mostly in order of `lo`.
  template <class Row, class Weight>
  void add_runs(const Row* rows, std::size_t n, Weight weight);

  // Rows with `first` and `last`. Pieces without cells drop out. A row left with one piece is a run
  // times a table entry.
  template <class Row, class Weight, class Possible>
  void add_mixtures(const Row* rows, std::size_t n, const Piece* pieces, Weight weight,
                    Possible possible);

 private:
  friend struct WritePlan;

  // Runs fill the slice from its front. Intervals that are open or of one cell belong in arrays
  // that all parts have in common, so they wait at its back.
  struct Cursor {
    Problem::Run *front, *back;
    Index top;

    // Both ends are always written, so the slice has a place to spare.
    void place(Index lo, Index hi, double weight, unsigned counts = 1) {
      const unsigned run = unsigned{lo != 0} & unsigned{hi != top} & unsigned{hi - lo != 1};
      *front = {lo, hi, weight};
      back[-1] = {lo, hi, weight};
      front += counts & run;
      back -= counts & ~run;
    }
  };

  NodeMap::View node_;
  Cursor cursor_;
  Problem::Run *first_run_, *end_of_runs_;
  Problem::Mixture* mixtures_;
  Piece* pieces_;
  Index n_mixtures_ = 0, n_pieces_ = 0;
  std::vector<double> entry_weight_;
  std::size_t n_entries_;
  bool merge_runs_;
};

// All that goes into a problem, as tasks for a team.
struct WritePlan {
  std::vector<Writer::Capacity> capacities;
  std::function<void(std::size_t part, Writer&)> write;
  // Each is given its array of the problem, full of zeros.
  std::function<void(double*)> single, below, above;

  // Adds to `problem.entry_weight`, and replaces the other arrays.
  void into(Problem& problem, std::size_t n_cells, NodeMap::View node, Team& team) const;

 private:
  static void gather_runs(const std::vector<Writer>& writers, Problem& problem);
  static void gather_mixtures(const std::vector<Writer>& writers, Problem& problem);
};

template <class Row, class Weight>
void Writer::add_runs(const Row* rows, std::size_t n, Weight weight) {
  const NodeMap::View node = node_;
  Cursor cursor = cursor_;
  if (!merge_runs_) {
    for (std::size_t i = 0; i < n; ++i) {
      if (i + kLookAhead < n) node.prefetch_node(rows[i + kLookAhead].hi);
      cursor.place(node[rows[i].lo], node[rows[i].hi], weight(rows[i]));
    }
    cursor_ = cursor;
    return;
  }
  // The weights of the rows with one start are summed by their end, and then collected: from the
  // rows' ends if they are few, or else from all later nodes.
  Buffer<double> by_end(cursor.top + std::size_t{1}, 0.0);
  Buffer<Index> used(cursor.top + std::size_t{1});
  double* sums = by_end.data();
  for (const Row *row = rows, *end = rows + n; row != end;) {
    const Index lo = node[row->lo];
    const auto add = [&] {
      if (static_cast<std::size_t>(end - row) > kLookAhead) node.prefetch_node(row[kLookAhead].hi);
      const Index hi = node[row->hi];
      sums[hi] += weight(*row++);
      return hi;
    };
    const auto more = [&] { return row != end && node[row->lo] == lo; };
    const auto collect = [&](Index hi) {
      const double sum = std::exchange(sums[hi], 0.0);
      cursor.place(lo, hi, sum, sum > 0);
    };
    Index *last = used.data(), *const full = last + (cursor.top - lo);
    while (last != full && more()) *last++ = add();
    if (last != full) {
      std::for_each(used.data(), last, collect);
      continue;
    }
    while (more()) add();
    for (Index hi = lo; hi <= cursor.top; ++hi) collect(hi);
  }
  cursor_ = cursor;
}

template <class Row, class Weight, class Possible>
void Writer::add_mixtures(const Row* rows, std::size_t n, const Piece* pieces, Weight weight_of_row,
                          Possible possible) {
  // The last run or mixture with each hash. A miss only leaves a repeat unmerged.
  struct Seen {
    Index check, index;
  };
  const int bits = std::clamp(bits_for(n), 1, 15);
  Buffer<Seen> table(std::size_t{1} << bits, Seen{0, 0});
  entry_weight_.resize(n_entries_, 0.0);
  const NodeMap::View node = node_;
  Piece* const kept = pieces_;
  const auto same = [](const Piece& a, const Piece& b) {
    return a.lo == b.lo && a.hi == b.hi && a.entry == b.entry;
  };
  for (std::size_t i = 0; i < n; ++i) {
    const double weight = weight_of_row(rows[i]);
    if (!(weight > 0)) continue;
    const Index first = n_pieces_;
    Index last = first;
    for (const Piece *at = pieces + rows[i].first, *end = pieces + rows[i].last; at != end; ++at) {
      const Piece mapped{node[at->lo], node[at->hi], at->entry};
      kept[last] = mapped;
      last += (mapped.lo != mapped.hi) & possible(mapped.entry);
    }
    const Piece head = kept[first], tail = kept[last - 1];
    const bool mixed = last - first > 1;
    const std::uint64_t hash =
        hash_step(hash_step(mixed * head.entry, std::uint64_t{head.lo} << 32 | head.hi),
                  std::uint64_t{tail.lo} << 32 | tail.hi);
    Seen& seen = table[hash >> (64 - bits)];
    const Index check = static_cast<Index>(hash >> 16) << 2 | 2 | mixed;
    if (!mixed) {
      entry_weight_[head.entry] += weight;
      Problem::Run* run = first_run_ + seen.index;
      if (seen.check == check && run->lo == head.lo && run->hi == head.hi) {
        run->weight += weight;
        continue;
      }
      run = cursor_.front;
      cursor_.place(head.lo, head.hi, weight);
      seen = {check, static_cast<Index>((run == cursor_.front ? cursor_.back : run) - first_run_)};
    } else if (seen.check == check &&
               std::equal(kept + first, kept + last, kept + mixtures_[seen.index].first,
                          kept + mixtures_[seen.index].last, same)) {
      mixtures_[seen.index].weight += weight;
    } else {
      seen = {check, n_mixtures_};
      mixtures_[n_mixtures_++] = {first, last, weight};
      n_pieces_ = last;
    }
  }
}

}  // namespace recallsurv
