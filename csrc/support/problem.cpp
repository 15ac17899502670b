#include "support/problem.hpp"

#include <algorithm>
#include <type_traits>
#include <utility>

#include "support/endpoint_sets.hpp"
#include "support/truncated.hpp"
#include "support/writer.hpp"
#include "threads/partition.hpp"

namespace recallsurv {
namespace {

// Less than this is done before another thread could take a part of it.
constexpr std::size_t kMinParallelWork = 1 << 14;
constexpr std::size_t kMaxEndpointSets = 16;  // threads, each with sets of its own

// Equal rows merge only within a part, so beyond 16 the parts are kept long.
std::size_t count_merging_parts(std::size_t work) {
  return std::max(std::min<std::size_t>(count_parts(work * 2 / 3), 16), count_parts(work / 16));
}

Problem::Sides sides_of(const Problem& limits) {
  bool left = false, right = false;
  each_interval(limits, [&](Index lo, Index hi, double) {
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
  each_interval(*problem.limits, [&](Index lo, Index hi, double weight) {
    survivors[forward ? lo : hi - 1] += weight;
  });
  each_interval(problem, [&](Index lo, Index hi, double weight) {
    survivors[forward ? lo : hi - 1] -= weight;
  });
  // A risk set lighter than the lightest row is rounding error.
  const double nobody = std::max(0.5 * problem.lightest, 1e-13 * problem.total);
  double at_risk = 0;
  for (std::size_t i = 0; i < n; ++i) {
    double& here = survivors[forward ? i : n - 1 - i];
    here = at_risk = at_risk + here < nobody ? 0 : at_risk + here;
  }
}

double weight_of_row(const Layout::Plain&) { return 1; }
double weight_of_row(const Problem::Run& row) { return row.weight; }

// A part of the plain rows with weight. A layout lists them by kind, which saves a branch for each
// row. Any that are out of that order count among the rest, which may be of all kinds.
template <class Row>
struct Sections {
  const Row *points, *open_below, *open_above, *rest, *end;

  Sections() = default;
  Sections(const Row* first, const Row* last, Index top) : points(first), end(last) {
    open_below = std::find_if(first, last, [](const Row& row) { return row.hi - row.lo != 1; });
    open_above = std::find_if(open_below, last, [](const Row& row) { return row.lo != 0; });
    rest = std::find_if(open_above, last, [&](const Row& row) { return row.hi != top; });
  }

  // Leaves the bits of the first and the last rank as they are.
  void mark(Word* starts, Word* ends, Index top) const {
    const bool first_marked = has_bit(starts, 0), last_marked = has_bit(ends, top);
    for (const Row* row = open_below; row != open_above; ++row) set_bit(ends, row->hi);
    for (const Row* row = open_above; row != rest; ++row) set_bit(starts, row->lo);
    for (const auto& [first, last] : {std::pair{points, open_below}, std::pair{rest, end}}) {
      for (const Row* row = first; row != last; ++row) {
        set_bit(starts, row->lo);
        set_bit(ends, row->hi);
      }
    }
    assign_bit(starts, 0, first_marked);
    assign_bit(ends, top, last_marked);
  }
};

// Rows of a layout, or with `weights` their copies in `drawn`.
template <class Row>
Sections<Row> draw(const Buffer<Layout::Plain>& rows, std::size_t begin, std::size_t end,
                   const double* weights, Problem::Run* drawn, Index top) {
  if constexpr (std::is_same_v<Row, Layout::Plain>) {
    return {rows.data() + begin, rows.data() + end, top};
  } else {
    Problem::Run* out = drawn + begin;
    for (std::size_t i = begin; i < end; ++i) {
      if (i + kLookAhead < end) prefetch(weights + rows[i + kLookAhead].row);
      const double weight = weights[rows[i].row];
      *out = {rows[i].lo, rows[i].hi, weight};
      out += weight > 0;
    }
    return {drawn + begin, out, top};
  }
}

// The tasks that write plain rows. Other parts may follow theirs.
template <class Row>
WritePlan plan_for(const std::vector<Sections<Row>>& parts, NodeMap::View node, Team& team) {
  using Bound = const Row* Sections<Row>::*;
  const auto sum = [&parts, node, &team](Bound first, Bound last, Index Row::* end) {
    return [=, &parts, &team](double* sums) {
      for (const Sections<Row>& part : parts) {
        if (parts.size() > 1) team.checkpoint();
        for (const Row *row = part.*first, *stop = part.*last; row != stop; ++row) {
          sums[node[row->*end]] += weight_of_row(*row);
        }
      }
    };
  };
  WritePlan plan;
  plan.single = sum(&Sections<Row>::points, &Sections<Row>::open_below, &Row::lo);
  plan.below = sum(&Sections<Row>::open_below, &Sections<Row>::open_above, &Row::hi);
  plan.above = sum(&Sections<Row>::open_above, &Sections<Row>::rest, &Row::lo);
  for (const Sections<Row>& part : parts) {
    plan.capacities.push_back({static_cast<std::size_t>(part.end - part.rest)});
  }
  plan.write = [&parts](std::size_t s, Writer& writer) {
    writer.add_runs(parts[s].rest, static_cast<std::size_t>(parts[s].end - parts[s].rest),
                    [](const Row& row) { return weight_of_row(row); });
  };
  return plan;
}

// Adds to `plan` the parts of a list of rows with pieces.
template <class Row, class Weight, class Possible>
void add_mixtures(const Buffer<Row>& rows, const Buffer<Piece>& pieces, Weight weight,
                  Possible possible, WritePlan& plan) {
  if (rows.empty()) return;
  const Partition parts(rows.size(), count_merging_parts(pieces.size()));
  const std::size_t before = plan.capacities.size();
  for (std::size_t s = 0; s < parts.size(); ++s) {
    const std::size_t begin = parts.begin(s), end = parts.end(s);
    std::size_t n_pieces = 0;
    for (std::size_t i = begin; i < end; ++i) n_pieces += rows[i].last - rows[i].first;
    plan.capacities.push_back({end - begin, end - begin, n_pieces});
  }
  plan.write = [=, &rows, &pieces, others = std::move(plan.write)](std::size_t s, Writer& own) {
    if (s < before) return others(s, own);
    const std::size_t begin = parts.begin(s - before), end = parts.end(s - before);
    own.add_mixtures(rows.data() + begin, end - begin, pieces.data(), weight, possible);
  };
}

// The first pass over the rows of a layout, which finds what the cells depend on.
template <class Row>
struct RowScan {
  std::vector<Sections<Row>> plain;
  EndpointSets endpoints;
  std::vector<double> entry_weight;  // of the plain rows
  double total = 0;
  std::vector<Index> impossible;

  RowScan(const Layout& layout, const double* weights, const std::vector<std::uint8_t>& possible,
          Problem::Run* drawn, Team& team);
};

template <class Row>
RowScan<Row>::RowScan(const Layout& layout, const double* weights,
                      const std::vector<std::uint8_t>& possible, Problem::Run* drawn, Team& team) {
  struct Found {
    std::vector<double> entry_weight;
    double total = 0;
    std::vector<Index> impossible;
  };
  const Partition rows(layout.plain.size(), count_merging_parts(layout.plain.size()));
  const Partition splits(layout.split.size(), count_merging_parts(layout.pieces.size()));
  const std::size_t n_entries = possible.size();
  const auto top = static_cast<Index>(layout.times.size() - 1);
  plain.resize(rows.size());

  const auto of_plain = [&](std::size_t s, Word* starts, Word* ends) {
    Found found{std::vector<double>(n_entries, 0.0), 0, {}};
    plain[s] = draw<Row>(layout.plain, rows.begin(s), rows.end(s), weights, drawn, top);
    plain[s].mark(starts, ends, top);
    if (!weights) found.total = static_cast<double>(rows.end(s) - rows.begin(s));
    for (const Row* row = plain[s].points; weights && row != plain[s].end; ++row) {
      found.total += weight_of_row(*row);
    }
    for (std::size_t i = rows.begin(s), end = rows.end(s); n_entries > 0 && i < end; ++i) {
      const Layout::Plain row = layout.plain[i];
      if (row.entry >= n_entries) continue;
      const double weight = weight_of(weights, row.row);
      found.entry_weight[row.entry] += weight;
      if (!possible[row.entry] && weight > 0) found.impossible.push_back(row.row);
    }
    return found;
  };
  const auto of_splits = [&](std::size_t s, Word* starts, Word* ends) {
    Found found;
    for (std::size_t k = splits.begin(s), end = splits.end(s); k < end; ++k) {
      const Layout::Split row = layout.split[k];
      const double weight = weight_of(weights, row.row);
      if (!(weight > 0)) continue;
      bool any = false;
      for (Index i = row.first; i < row.last; ++i) {
        const Piece piece = layout.pieces[i];
        if (piece.lo == piece.hi || !possible[piece.entry]) continue;
        set_bit(starts, piece.lo);
        set_bit(ends, piece.hi);
        any = true;
      }
      found.total += weight;
      if (!any) found.impossible.push_back(row.row);
    }
    return found;
  };

  std::vector<Found> found(rows.size() + splits.size());
  std::vector<EndpointSets> own(
      std::clamp<std::size_t>(found.size(), 1, std::min(team.workers(), kMaxEndpointSets)));
  team.run(own.size(), [&](std::size_t m, std::size_t) {
    own[m].clear(layout.times.size());
    Word *starts = own[m].starts.data(), *ends = own[m].ends.data();
    for (std::size_t s = m; s < found.size(); s += own.size()) {
      if (s > 0) team.checkpoint();
      found[s] =
          s < rows.size() ? of_plain(s, starts, ends) : of_splits(s - rows.size(), starts, ends);
    }
  });
  endpoints = std::move(own[0]);
  for (std::size_t m = 1; m < own.size(); ++m) endpoints.add(own[m]);
  entry_weight.assign(n_entries, 0.0);
  for (const Found& some : found) {
    for (std::size_t e = 0; e < some.entry_weight.size(); ++e) {
      entry_weight[e] += some.entry_weight[e];
    }
    total += some.total;
    impossible.insert(impossible.end(), some.impossible.begin(), some.impossible.end());
  }
}

// Adds the limits, and the first and last rank. Returns whether any row with weight is truncated.
bool mark_limits(const Layout& layout, const double* weights, EndpointSets& endpoints) {
  const auto top = static_cast<Index>(layout.times.size() - 1);
  Word *starts = endpoints.starts.data(), *ends = endpoints.ends.data();
  bool truncated = false;
  for (const Layout::Plain& row : layout.limits) {
    if ((row.lo == 0 && row.hi == top) || !(weight_of(weights, row.row) > 0)) continue;
    set_bit(ends, row.lo);
    set_bit(starts, row.hi);
    truncated = true;
  }
  // Without limits the whole time axis is an interval, so that there is always a cell. With them it
  // must not be, as no row could be seen in the cells that it would add.
  bool first = !truncated, last = !truncated;
  for (std::size_t i = 0; truncated && i < layout.plain.size(); ++i) {
    const Layout::Plain row = layout.plain[i];
    const bool counts = weight_of(weights, row.row) > 0;
    first |= counts & (row.lo == 0) & (row.hi != top);
    last |= counts & (row.hi == top) & (row.lo != 0);
  }
  if (first) set_bit(starts, 0);
  if (last) set_bit(ends, top);
  return truncated;
}

// Calls task(row) with a row of the type that `draw` gives for these weights.
template <class Task>
void with_row_type(const double* weights, Task task) {
  weights ? task(Problem::Run{}) : task(Layout::Plain{});
}

}  // namespace

std::vector<Index> ProblemBuilder::build(const Layout& layout, const double* weights,
                                         const RecallTable& table, Problem& problem, Team& whole) {
  Team alone(&whole);
  Team& team = layout.plain.size() + layout.pieces.size() < kMinParallelWork ? alone : whole;
  std::vector<std::uint8_t> possible(table.size());
  for (std::size_t e = 0; e < table.size(); ++e) possible[e] = table.possible(e);
  renew(drawn_, weights ? std::max(layout.plain.size(), layout.limits.size()) : 0);

  std::vector<Index> impossible;
  with_row_type(weights, [&](auto row) {
    RowScan<decltype(row)> scan(layout, weights, possible, drawn_.data(), team);
    impossible = std::move(scan.impossible);
    if (!impossible.empty()) return;
    const bool truncated = mark_limits(layout, weights, scan.endpoints);
    scan.endpoints.find_cells(cells_, nodes_, team);

    WritePlan plan = plan_for(scan.plain, nodes_.view(), team);
    add_mixtures(
        layout.split, layout.pieces,
        [weights](const Layout::Split& split) { return weight_of(weights, split.row); },
        [can = possible.data()](Index entry) { return can[entry] != 0; }, plan);
    problem.entry_weight = std::move(scan.entry_weight);
    plan.into(problem, cells_.size(), nodes_.view(), team);
    problem.total = scan.total;
    problem.n_pieces = table.pieces();
    problem.truncated = Problem::kNeither;
    if (truncated) add_limits(layout, weights, problem, team);
  });
  return impossible;
}

void ProblemBuilder::add_limits(const Layout& layout, const double* weights, Problem& problem,
                                Team& team) {
  if (!problem.limits) problem.limits = std::make_unique<Problem>();
  Problem& limits = *problem.limits;
  const auto top = static_cast<Index>(layout.times.size() - 1);
  problem.lightest = kInf;
  with_row_type(weights, [&](auto row) {
    using Row = decltype(row);
    const Partition parts(layout.limits.size(), count_merging_parts(layout.limits.size()));
    std::vector<Sections<Row>> rows(parts.size());
    team.run(rows.size(), [&](std::size_t s, std::size_t) {
      rows[s] = draw<Row>(layout.limits, parts.begin(s), parts.end(s), weights, drawn_.data(), top);
    });
    for (const Sections<Row>& part : rows) {
      for (const Row* at = part.points; at != part.end; ++at) {
        problem.lightest = std::min(problem.lightest, weight_of_row(*at));
      }
    }
    plan_for(rows, nodes_.view(), team).into(limits, problem.n_cells, nodes_.view(), team);
  });
  limits.total = problem.total;
  limits.n_pieces = problem.n_pieces;
  limits.entry_weight.assign(problem.entry_weight.size(), 0.0);
  problem.truncated = sides_of(limits);
  problem.concave = false;
  problem.survivors.clear();
  if (problem.truncated == Problem::kBoth) {
    drop_uncovered_cells(problem, team);
    problem.truncated = sides_of(*problem.limits);
  }
  if (!problem.one_sided()) return;
  count_survivors(problem);
  problem.concave = problem.mixtures.empty();
}

// A cell from one row's upper limit to another's entry may lie in no window.
void ProblemBuilder::drop_uncovered_cells(Problem& problem, Team& team) {
  const auto n = static_cast<Index>(problem.n_cells);
  Buffer<Index> reach(n, 0), kept;
  each_interval(problem, [&](Index lo, Index hi, double) {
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
  restrict(problem, kept, part, team);
  problem = std::move(part);
}

void ProblemBuilder::restrict(const Problem& whole, const Buffer<Index>& kept, Problem& part,
                              Team& all) {
  Team alone(&all);
  Team& team =
      whole.n_cells + whole.runs.size() + whole.pieces.size() < kMinParallelWork ? alone : all;
  nodes_.keep(kept, whole.n_cells, team);
  restrict_rows(whole, kept, part, team);
  part.truncated = whole.truncated;
  if (!whole.truncated) return;
  if (!part.limits) part.limits = std::make_unique<Problem>();
  restrict_rows(*whole.limits, kept, *part.limits, team);
  part.lightest = whole.lightest;
  part.concave = whole.concave;
  renew(part.survivors, whole.one_sided() ? kept.size() : 0);
  for (std::size_t j = 0; j < part.survivors.size(); ++j)
    part.survivors[j] = whole.survivors[kept[j]];
}

void ProblemBuilder::restrict_rows(const Problem& whole, const Buffer<Index>& kept, Problem& part,
                                   Team& team) {
  const NodeMap::View node = nodes_.view();
  const auto sum = [&](const Buffer<double>& old) {
    return [&](double* sums) {
      if (8 * kept.size() > whole.n_cells) {  // the loops below would be short and of any length
        for (Index i = 0, last = static_cast<Index>(whole.n_cells); i <= last; ++i)
          sums[node[i]] += old[i];
        return;
      }
      for (std::size_t j = 0, i = 0; j <= kept.size(); ++j) {
        double within = 0;
        for (const std::size_t last = j < kept.size() ? kept[j] : whole.n_cells; i <= last; ++i) {
          within += old[i];
        }
        sums[j] = within;
      }
    };
  };
  const auto weight = [](const auto& row) { return row.weight; };
  const Partition runs(whole.runs.size(), count_merging_parts(whole.runs.size()));
  WritePlan plan;
  plan.single = [&](double* single) {
    for (std::size_t j = 0; j < kept.size(); ++j) single[j] = whole.single[kept[j]];
  };
  plan.below = sum(whole.below);
  plan.above = sum(whole.above);
  for (std::size_t s = 0; s < runs.size(); ++s)
    plan.capacities.push_back({runs.end(s) - runs.begin(s)});
  plan.write = [&](std::size_t s, Writer& writer) {
    writer.add_runs(whole.runs.data() + runs.begin(s), runs.end(s) - runs.begin(s), weight);
  };
  add_mixtures(whole.mixtures, whole.pieces, weight, [](Index) { return true; }, plan);
  part.total = whole.total;
  part.n_pieces = whole.n_pieces;
  part.entry_weight = whole.entry_weight;
  plan.into(part, kept.size(), node, team);
}

void ProblemBuilder::shrink() {
  nodes_ = {};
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
