#include "support/problem.hpp"

#include <algorithm>
#include <utility>

#include "base/hash.hpp"
#include "support/truncated.hpp"

namespace recallsurv {
namespace {

constexpr Index kNobody = ~Index{0};
constexpr std::size_t kChunk = 1 << 20;

Problem::Sides sides_of(const Problem& limits) {
  bool left = false, right = false;
  each_stretch(limits, [&](Index lo, Index hi, double) {
    left |= lo > 0;
    right |= hi < limits.n_cells;
  });
  return left ? (right ? Problem::kBoth : Problem::kLeft)
              : (right ? Problem::kRight : Problem::kNeither);
}

void count_survivors(Problem& problem) {
  const std::size_t n = problem.n_cells;
  const bool forward = problem.truncated == Problem::kLeft;
  problem.survivors.assign(n, 0.0);
  double* survivors = problem.survivors.data();
  each_stretch(*problem.limits, [&](Index lo, Index hi, double weight) {
    survivors[forward ? lo : hi - 1] += weight;
  });
  each_stretch(problem, [&](Index lo, Index hi, double weight) {
    survivors[forward ? lo : hi - 1] -= weight;
  });
  // Less than the lightest row is what rounding has left of nobody.
  const double nobody = std::max(0.5 * problem.lightest, 1e-13 * problem.total);
  double at_risk = 0;
  for (std::size_t i = 0; i < n; ++i) {
    double& here = survivors[forward ? i : n - 1 - i];
    here = at_risk = at_risk + here < nobody ? 0 : at_risk + here;
  }
}

}  // namespace

// Files stretches, given in old nodes, under the right field of a problem.
class ProblemBuilder::Writer {
 public:
  Writer(ProblemBuilder& builder, Problem& problem, std::size_t n_cells, std::size_t n_runs,
         std::size_t n_mixtures, std::size_t n_pieces)
      : problem_(problem), node_(builder.nodes_.view()), top_(static_cast<Index>(n_cells)) {
    problem.n_cells = n_cells;
    single_ = renew(problem.single, n_cells);
    below_ = renew(problem.below, n_cells + 1);
    above_ = renew(problem.above, n_cells + 1);
    std::fill_n(single_, n_cells, 0.0);
    std::fill_n(below_, n_cells + 1, 0.0);
    std::fill_n(above_, n_cells + 1, 0.0);
    runs_ = renew(problem.runs, n_runs + n_mixtures + 1);
    mixtures_ = renew(problem.mixtures, n_mixtures);
    pieces_ = renew(problem.pieces, n_pieces);
    // Looking for equal runs pays only when there are many more runs than cells.
    if (4 * n_cells < n_runs) {
      seen_runs_ = renew(builder.seen_runs_, n_cells + 1);
      std::fill_n(seen_runs_, n_cells + 1, Seen{kNobody, 0});
    }
    hash_bits_ = std::clamp(bits_for(n_mixtures), 1, 16);
    seen_mixtures_ = renew(builder.seen_mixtures_, std::size_t{1} << hash_bits_);
    std::fill_n(seen_mixtures_, std::size_t{1} << hash_bits_, Seen{0, kNobody});
  }

  void expect(Index old) const { node_.expect(old); }
  void add_run(Index old_lo, Index old_hi, double weight) {
    place(node_[old_lo], node_[old_hi], weight);
  }

  // Pieces without cells drop out. A row left with one piece is a run times a table entry.
  template <class Possible>
  void add_mixture(const Piece* piece, const Piece* end, double weight, Possible possible) {
    const Index first = n_pieces_;
    Index last = first;
    for (; piece != end; ++piece) {
      const Piece mapped{node_[piece->lo], node_[piece->hi], piece->entry};
      pieces_[last] = mapped;
      last += (mapped.lo != mapped.hi) & possible(mapped.entry);
    }
    if (last - first == 1) {
      problem_.entry_weight[pieces_[first].entry] += weight;
      return place(pieces_[first].lo, pieces_[first].hi, weight);
    }
    const Piece &head = pieces_[first], &tail = pieces_[last - 1];
    const std::uint64_t hash =
        hash_step(hash_step(head.entry, std::uint64_t{head.lo} << 32 | head.hi),
                  std::uint64_t{tail.lo} << 32 | tail.hi);
    Seen& seen = seen_mixtures_[hash >> (64 - hash_bits_)];
    const auto check = static_cast<Index>(hash >> 16);
    if (seen.index != kNobody && seen.key == check && same(mixtures_[seen.index], first, last)) {
      mixtures_[seen.index].weight += weight;
      return;
    }
    seen = {check, n_mixtures_};
    mixtures_[n_mixtures_++] = {first, last, weight};
    n_pieces_ = last;
  }

  // Trims the lists, and moves the open-ended stretches of one cell to `single`.
  void finish() {
    single_[0] += std::exchange(below_[1], 0.0);
    single_[top_ - 1] += std::exchange(above_[top_ - 1], 0.0);
    problem_.runs.resize(n_runs_);
    problem_.mixtures.resize(n_mixtures_);
    problem_.pieces.resize(n_pieces_);
  }

 private:
  void place(Index lo, Index hi, double weight) {
    if (hi == top_) {
      above_[lo] += weight;
    } else if (lo == 0) {
      below_[hi] += weight;
    } else if (hi - lo == 1) {
      single_[lo] += weight;
    } else if (seen_runs_ && seen_runs_[hi].key == lo) {
      runs_[seen_runs_[hi].index].weight += weight;
    } else {
      if (seen_runs_) seen_runs_[hi] = {lo, n_runs_};
      runs_[n_runs_++] = {lo, hi, weight};
    }
  }

  bool same(const Problem::Mixture& mixture, Index first, Index last) const {
    return std::equal(pieces_ + first, pieces_ + last, pieces_ + mixture.first,
                      pieces_ + mixture.last, [](const Piece& a, const Piece& b) {
                        return a.lo == b.lo && a.hi == b.hi && a.entry == b.entry;
                      });
  }

  Problem& problem_;
  const NodeMap::View node_;
  Index top_, n_runs_ = 0, n_mixtures_ = 0, n_pieces_ = 0;
  double *single_, *below_, *above_;
  Problem::Run* runs_;
  Problem::Mixture* mixtures_;
  Piece* pieces_;
  // Runs come in order of `lo`, so the last run with each `hi` is the only one to compare with.
  Seen* seen_runs_ = nullptr;
  // The last mixture with each hash. A miss only leaves a repeat unmerged.
  Seen* seen_mixtures_;
  int hash_bits_;
};

std::vector<Index> ProblemBuilder::build(const Layout& layout, const double* weights,
                                         const RecallTable& table, Problem& problem, Team& team) {
  const Layout::Plain* plain = layout.plain.data();
  std::size_t n_plain = layout.plain.size();
  if (weights) {
    Layout::Plain* drawn = renew(drawn_, n_plain);
    n_plain = 0;
    for (const Layout::Plain& row : layout.plain) {
      drawn[n_plain] = row;
      n_plain += weights[row.row] > 0;
    }
    plain = drawn;
  }
  std::vector<std::uint8_t> possible(table.size() + 1, 1);
  for (std::size_t e = 0; e < table.size(); ++e) possible[e] = table.possible(e);

  const std::size_t n_ranks = layout.times.size();
  std::uint8_t *starts = renew(starts_, n_ranks), *ends = renew(ends_, n_ranks);
  std::fill_n(starts, n_ranks, 0);
  std::fill_n(ends, n_ranks, 0);
  const auto top = static_cast<Index>(n_ranks - 1);
  const auto whole_line = [&](const Layout::Plain& row) { return row.lo == 0 && row.hi == top; };
  bool truncated = false;
  for (const Layout::Plain& row : layout.limits) {
    if (whole_line(row) || !(weight_of(weights, row.row) > 0)) continue;
    ends[row.lo] = starts[row.hi] = truncated = true;
  }
  std::vector<Index> impossible;
  for (std::size_t i = 0; i < n_plain; ++i) {
    if (i + kLookAhead < n_plain) prefetch(ends + plain[i + kLookAhead].hi);
    const Layout::Plain row = plain[i];
    starts[row.lo] = ends[row.hi] = 1;
    if (!possible[row.entry]) impossible.push_back(row.row);
  }
  // Without limits the whole line is a stretch, so that there is always a cell. With them it must
  // not be, as no row could be seen in the cells that it would add.
  starts[0] = ends[top] = !truncated;
  for (std::size_t i = 0; truncated && i < n_plain; ++i) {
    starts[0] |= plain[i].lo == 0 && plain[i].hi != top;
    ends[top] |= plain[i].hi == top && plain[i].lo != 0;
  }
  for (const Layout::Split& row : layout.split) {
    if (!(weight_of(weights, row.row) > 0)) continue;
    bool any = false;
    for (Index i = row.first; i < row.last; ++i) {
      const Piece piece = layout.pieces[i];
      if (piece.lo == piece.hi || !possible[piece.entry]) continue;
      starts[piece.lo] = ends[piece.hi] = any = true;
    }
    if (!any) impossible.push_back(row.row);
  }
  if (!impossible.empty()) return impossible;
  team.checkpoint();

  // A cell is a start followed by an end with nothing between.
  const std::size_t n_stretches = n_plain + layout.pieces.size() + layout.limits.size();
  Cell* cells = renew(cells_, std::min(n_ranks, n_stretches + 2));
  Index n_cells = 0, last_start = 0, open = 0;
  nodes_.fill(n_ranks, [&](Index rank) {
    const Index starts_here = starts[rank], ends_here = ends[rank];
    cells[n_cells] = {last_start, rank};
    n_cells += open & ends_here;
    open = (open & ~ends_here) | starts_here;
    last_start = std::max(last_start, rank * starts_here);
    return n_cells;
  });
  cells_.resize(n_cells);

  Writer writer(*this, problem, n_cells, n_plain, layout.split.size(), layout.pieces.size());
  problem.entry_weight.assign(table.size() + 1, 0.0);
  double* entry_weight = problem.entry_weight.data();
  double total = 0;
  for (std::size_t i = 0; i < n_plain; ++i) {
    if (i + kLookAhead < n_plain) writer.expect(plain[i + kLookAhead].hi);
    const double weight = weight_of(weights, plain[i].row);
    writer.add_run(plain[i].lo, plain[i].hi, weight);
    if (plain[i].entry < table.size()) entry_weight[plain[i].entry] += weight;
    total += weight;
    if (i % kChunk == kChunk - 1) team.checkpoint();
  }
  for (const Layout::Split& row : layout.split) {
    const double weight = weight_of(weights, row.row);
    if (!(weight > 0)) continue;
    writer.add_mixture(layout.pieces.data() + row.first, layout.pieces.data() + row.last, weight,
                       [&](Index entry) { return possible[entry] != 0; });
    total += weight;
  }
  writer.finish();
  problem.entry_weight.pop_back();
  problem.total = total;
  problem.n_pieces = table.pieces();
  problem.truncated = Problem::kNeither;
  if (truncated) add_limits(layout, weights, problem);
  return impossible;
}

void ProblemBuilder::add_limits(const Layout& layout, const double* weights, Problem& problem) {
  if (!problem.limits) problem.limits = std::make_unique<Problem>();
  Problem& limits = *problem.limits;
  Writer writer(*this, limits, problem.n_cells, layout.limits.size(), 0, 0);
  problem.lightest = kInf;
  for (const Layout::Plain& row : layout.limits) {
    const double weight = weight_of(weights, row.row);
    if (!(weight > 0)) continue;
    writer.add_run(row.lo, row.hi, weight);
    problem.lightest = std::min(problem.lightest, weight);
  }
  writer.finish();
  limits.total = problem.total;
  limits.n_pieces = problem.n_pieces;
  limits.entry_weight.assign(problem.entry_weight.size(), 0.0);
  problem.truncated = sides_of(limits);
  problem.concave = false;
  problem.survivors.clear();
  if (problem.truncated == Problem::kBoth) {
    drop_bare_cells(problem);
    problem.truncated = sides_of(*problem.limits);
  }
  if (!problem.one_sided()) return;
  count_survivors(problem);
  problem.concave = problem.mixtures.empty();
}

// A cell from one row's upper limit to another's entry may lie in no window.
void ProblemBuilder::drop_bare_cells(Problem& problem) {
  const auto n = static_cast<Index>(problem.n_cells);
  Buffer<Index> reach(n, 0), kept;
  each_stretch(problem, [&](Index lo, Index hi, double) {
    if (hi - lo < n) reach[lo] = std::max(reach[lo], hi);
  });
  // A row that spans every cell tells them apart only if it is a mixture.
  for (const Piece& piece : problem.pieces) reach[piece.lo] = std::max(reach[piece.lo], piece.hi);
  for (Index j = 0, covered = 0; j < n; ++j) {
    covered = std::max(covered, reach[j]);
    if (j >= covered) continue;
    cells_[kept.size()] = cells_[j];
    kept.push_back(j);
  }
  if (kept.empty() || kept.size() == n) return;
  cells_.resize(kept.size());
  Problem part;
  restrict(problem, kept, part);
  problem = std::move(part);
}

void ProblemBuilder::restrict(const Problem& whole, const Buffer<Index>& kept, Problem& part) {
  nodes_.keep(kept, whole.n_cells);
  restrict_rows(whole, kept, part);
  part.truncated = whole.truncated;
  if (!whole.truncated) return;
  if (!part.limits) part.limits = std::make_unique<Problem>();
  restrict_rows(*whole.limits, kept, *part.limits);
  part.lightest = whole.lightest;
  part.concave = whole.concave;
  renew(part.survivors, whole.one_sided() ? kept.size() : 0);
  for (std::size_t j = 0; j < part.survivors.size(); ++j)
    part.survivors[j] = whole.survivors[kept[j]];
}

void ProblemBuilder::restrict_rows(const Problem& whole, const Buffer<Index>& kept, Problem& part) {
  Writer writer(*this, part, kept.size(), whole.runs.size(), whole.mixtures.size(),
                whole.pieces.size());
  part.total = whole.total;
  part.n_pieces = whole.n_pieces;
  part.entry_weight = whole.entry_weight;
  for (std::size_t j = 0; j < kept.size(); ++j) part.single[j] = whole.single[kept[j]];
  for (std::size_t j = 0, old = 0; j <= kept.size(); ++j) {
    double below = 0, above = 0;
    for (const std::size_t last = j < kept.size() ? kept[j] : whole.n_cells; old <= last; ++old) {
      below += whole.below[old];
      above += whole.above[old];
    }
    part.below[j] = below;
    part.above[j] = above;
  }
  const Problem::Run* runs = whole.runs.data();
  for (std::size_t i = 0, n = whole.runs.size(); i < n; ++i) {
    if (i + kLookAhead < n) writer.expect(runs[i + kLookAhead].hi);
    writer.add_run(runs[i].lo, runs[i].hi, runs[i].weight);
  }
  for (const Problem::Mixture& row : whole.mixtures) {
    writer.add_mixture(whole.pieces.data() + row.first, whole.pieces.data() + row.last, row.weight,
                       [](Index) { return true; });
  }
  writer.finish();
}

void ProblemBuilder::shrink() {
  nodes_ = {};
  release(starts_);
  release(ends_);
  release(drawn_);
}

Cells innermost_cells(const Rows& rows, const double* weights, const RecallTable& table,
                      Team& team) {
  const Layout layout = lay_out_with_limits(rows, table, team);
  ProblemBuilder builder;
  Problem problem;
  builder.build(layout, weights, table, problem, team);
  Cells cells;
  for (const ProblemBuilder::Cell cell : builder.cells()) {
    cells.lower.push_back(layout.times[cell.lo]);
    cells.upper.push_back(layout.times[cell.hi]);
  }
  return cells;
}

}  // namespace recallsurv
