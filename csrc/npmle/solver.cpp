#include "npmle/solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/counters.hpp"
#include "npmle/start.hpp"
#include "npmle/truncation.hpp"
#include "threads/passes.hpp"

namespace recallsurv {
namespace {

// An empty cell joins the working set when its gradient is within this fraction of the mean.
constexpr double kNearGradient = 0.1;
// While cells are still being added, a working set is solved only to this fraction of their excess
// gradient, or further where its steps are cheap beside a pass over the whole support.
constexpr double kInnerTolerance = 0.1;
// Supports up to this size get a second search, which begins with so many EM steps.
constexpr std::size_t kSmallSupport = 200;
constexpr int kSecondEmSteps = 25;
// A gradient this many times the mean shows that rounding has cost some row all its mass, which
// weights too uneven for doubles can do. The fit then stops, unconverged.
constexpr double kLargestGap = 1e100;
// A doubly truncated fit may have no maximum, which is checked after every so many steps.
constexpr std::size_t kStepsBetweenChecks = 100;

// The last time before a cell. That of a point is just short of it.
double start_time(ProblemBuilder::Cell cell, const Buffer<double>& times) {
  return times[cell.lo] == times[cell.hi] ? std::nextafter(times[cell.lo], -kInf) : times[cell.lo];
}

}  // namespace

NpmleSolver::NpmleSolver(const RecallTable& table, const NpmleOptions& options)
    : table_(table), options_(options), newton_(table) {}

NpmleSolver::~NpmleSolver() = default;

bool NpmleSolver::build(const Layout& layout, const double* weights, Team& team) {
  fit_.iterations = 0;
  fit_.converged = false;
  fit_.impossible_rows = builder_.build(layout, weights, table_, whole_, team);
  if (!fit_.impossible_rows.empty()) return false;
  fit_.truncation = {whole_.truncated};
  if (whole_.one_sided()) drop_late_entrants(layout, weights, team);
  support_.clear();
  if (options_.exact_support) keep_exact_support(layout.times, team);
  fit_.support_size = whole_.n_cells;
  fit_.total = whole_.total;
  return true;
}

// Rows with an entry from this time on, or a limit up to it, come under observation beyond the
// cell.
double NpmleSolver::time_past(Index j, const Buffer<double>& times) const {
  const ProblemBuilder::Cell cell = builder_.cells()[j];
  return whole_.truncated == Problem::kLeft ? times[cell.hi] : start_time(cell, times);
}

// Once the risk set has emptied, the curve is at its end whatever the rows that enter later say.
// Their likelihood would be conditional on an event of probability 0, so the rest are fitted
// without them.
void NpmleSolver::drop_late_entrants(const Layout& layout, const double* weights, Team& team) {
  const std::optional<EmptyRiskSet> empty = find_empty_risk_set(whole_);
  if (!empty) return;
  const bool forward = whole_.truncated == Problem::kLeft;
  const Index cut = forward ? builder_.cells()[empty->cell].hi : builder_.cells()[empty->cell].lo;
  fit_.truncation.empties = time_past(empty->cell, layout.times);
  fit_.truncation.resume = time_past(empty->resume, layout.times);
  Index last_row = 0;
  for (const Layout::Plain& row : layout.limits) last_row = std::max(last_row, row.row);
  early_weights_.assign(last_row + std::size_t{1}, 0.0);
  for (const Layout::Plain& row : layout.limits) {
    if (forward ? row.lo < cut : row.hi > cut)
      early_weights_[row.row] = weight_of(weights, row.row);
  }
  const double total = whole_.total;
  builder_.build(layout, early_weights_.data(), table_, whole_, team);
  fit_.truncation.has_estimate = 2 * whole_.total >= total;
}

void NpmleSolver::examine_truncation(const Buffer<double>& times) {
  TruncationDiagnostics& diagnostics = fit_.truncation;
  const Buffer<ProblemBuilder::Cell>& cells = builder_.cells();
  diagnostics.certified = whole_.concave;
  if (whole_.one_sided()) {
    if (const std::optional<Index> j = find_thin_risk_set(whole_, whole_point_.mass)) {
      diagnostics.thin = time_past(*j, times);
    }
  }
  if (whole_.concave) return;
  const double* gradient = whole_likelihood_.window_gradient().data();
  if (const auto run = find_isolated_cells(whole_, gradient, whole_point_.mass, fit_.gap)) {
    if (whole_.truncated == Problem::kBoth || 2 * run->weight > whole_.total)
      diagnostics.has_estimate = false;
    diagnostics.isolated_from = run->lo > 0 ? times[cells[run->lo - 1].hi] : -kInf;
    diagnostics.isolated_to = run->hi < cells.size() ? start_time(cells[run->hi], times) : kInf;
  }
}

void NpmleSolver::keep_exact_support(const Buffer<double>& times, Team& team) {
  const auto n = static_cast<Index>(whole_.n_cells);
  Buffer<Index> points(n + 1, 0);  // before each node
  for (Index j = 0; j < n; ++j) {
    const ProblemBuilder::Cell cell = builder_.cells()[j];
    points[j + 1] = points[j] + (times[cell.lo] == times[cell.hi]);
  }
  Buffer<Index> reach(n + 1, 0);  // the farthest end of an interval from here that needs its cells
  fit_.weight_off_exact = 0;
  const auto cover = [&](const Piece* first, const Piece* last, double weight) {
    const auto has_point = [&](const Piece& piece) { return points[piece.hi] > points[piece.lo]; };
    if (!(weight > 0) || std::any_of(first, last, has_point)) return;
    fit_.weight_off_exact += weight;
    for (; first != last; ++first) reach[first->lo] = std::max(reach[first->lo], first->hi);
  };
  const auto cover_run = [&](Index lo, Index hi, double weight) {
    const Piece piece{lo, hi, 0};
    cover(&piece, &piece + 1, weight);
  };
  for (Index j = 0; j < n; ++j) {
    cover_run(j, j + 1, whole_.single[j]);
    cover_run(0, j, whole_.below[j]);
    cover_run(j, n, whole_.above[j]);
  }
  for (const Problem::Run& run : whole_.runs) cover_run(run.lo, run.hi, run.weight);
  for (const Problem::Mixture& row : whole_.mixtures) {
    cover(whole_.pieces.data() + row.first, whole_.pieces.data() + row.last, row.weight);
  }
  for (Index j = 0, covered = 0; j < n; ++j) {
    covered = std::max(covered, reach[j]);
    if (j < covered || points[j + 1] > points[j] || n == 1) support_.push_back(j);
  }
  builder_.restrict(whole_, support_, part_, team);
  std::swap(whole_, part_);
}

bool NpmleSolver::has_no_maximum() const {
  return part_.truncated == Problem::kBoth &&
         find_isolated_cells(part_, likelihood_.window_gradient().data(), point_.mass, 0)
             .has_value();
}

// Newton steps on the working set. Returns whether both gaps there are within `tolerance`, or
// should be after the last step.
bool NpmleSolver::solve_working_set(double tolerance, Team& team) {
  const double total = part_.total;
  for (bool moved = false, after_em = false;;) {
    team.checkpoint();
    likelihood_.evaluate(point_, true);
    const double gap = std::max(likelihood_.gap(), table_gap(likelihood_, point_));
    if (gap <= tolerance) return true;
    if (!(gap < kLargestGap * total)) {
      if (moved) point_ = before_;
      return false;
    }
    if (fit_.iterations >= options_.max_iterations) return false;
    if (++fit_.iterations % kStepsBetweenChecks == 0 && has_no_maximum()) return false;
    assign(team, before_.mass, point_.mass);
    before_.table = point_.table;
    moved = true;
    // Newton's method can no more than double a probability in one step.
    if (gap > total && !after_em) {
      em_step(table_, likelihood_, point_);
      after_em = true;
      continue;
    }
    after_em = false;
    const double accuracy = newton_accuracy(gap / total, tolerance / total);
    if (!newton_.take(likelihood_, accuracy, 0.1 * tolerance, point_)) {
      em_step(table_, likelihood_, point_);
    } else if (newton_.unconstrained() && should_converge(gap, accuracy, tolerance)) {
      return true;  // The pass over the whole support will check it.
    }
  }
}

// The next working set: the cells with mass, and the empty ones whose gradient is near the mean or
// above. If those are too many, it takes only the best between each two cells with mass, and
// returns the largest excess gradient among them; more will then have to follow.
double NpmleSolver::grow_working_set() {
  const double *gradient = whole_likelihood_.ratios().data(), *mass = whole_point_.mass.data();
  const auto n = static_cast<Index>(whole_.n_cells);
  const double total = whole_.total, close = (1 - kNearGradient) * total;
  Team& team = whole_likelihood_.team();
  const double positive = sum_of(team, n, [=](std::size_t j) { return mass[j] > 0 ? 1.0 : 0.0; });
  const double near = sum_of(
      team, n, [=](std::size_t j) { return ((mass[j] > 0) | (gradient[j] > close)) ? 1.0 : 0.0; });
  // Beside many pieces, which hardly merge, more cells cost little.
  if (near <= 1.5 * positive + 16 + 0.15 * static_cast<double>(whole_.pieces.size())) {
    select_if(team, n, working_,
              [=](std::size_t j) { return (mass[j] > 0) | (gradient[j] > close); });
    return 0;
  }
  const double least = std::max(close, total - whole_likelihood_.gap());
  select_in_parts(team, n, working_, [=](std::size_t j, std::size_t end, Index* out) {
    // A run of empty cells belongs to the part in which it starts.
    const std::size_t begin = j;
    while (begin > 0 && j < end && !(mass[j - 1] > 0) && !(mass[j] > 0)) ++j;
    std::size_t count = 0;
    for (; j < end; ++j) {
      double largest = least;
      std::size_t best = 0;
      for (; j < n && !(mass[j] > 0); ++j) {
        best = gradient[j] > largest ? j : best;
        largest = std::max(largest, gradient[j]);
      }
      out[count] = static_cast<Index>(best);
      count += largest > least;
      if (j < end) out[count++] = static_cast<Index>(j);
    }
    return count;
  });
  return max_of(team, working_.size(), [=, cells = working_.data()](std::size_t k) {
    return mass[cells[k]] > 0 ? 0 : gradient[cells[k]] - total;
  });
}

double NpmleSolver::inner_tolerance() const {
  const auto work = [](const Problem& problem) {
    return static_cast<double>(2 * problem.n_cells + problem.runs.size() + problem.pieces.size());
  };
  const double fraction = std::min(5 * work(part_) / work(whole_), 1.0);
  return kInnerTolerance * fraction * fraction;
}

void NpmleSolver::copy_to_whole() {
  each(likelihood_.team(), working_.size(),
       [this](std::size_t j) { whole_point_.mass[working_[j]] = point_.mass[j]; });
  whole_point_.table = point_.table;
}

void NpmleSolver::em_steps(Likelihood& likelihood, Estimate& point, int count, bool overrelaxed) {
  for (; count > 0 && fit_.iterations < options_.max_iterations; --count, ++fit_.iterations) {
    likelihood.evaluate(point, false);
    if (!(likelihood.gap() < kLargestGap * whole_.total)) return;
    em_step(table_, likelihood, point, overrelaxed);
  }
}

// Measures both gaps over the whole support.
bool NpmleSolver::certify() {
  whole_likelihood_.evaluate(whole_point_, false);
  fit_.gap = whole_likelihood_.gap();
  fit_.table_gap = table_gap(whole_likelihood_, whole_point_);
  const double tolerance = options_.tolerance * whole_.total;
  return fit_.converged = fit_.gap <= tolerance && fit_.table_gap <= tolerance;
}

void NpmleSolver::start(Team& team) {
  newton_.reset();
  const bool status = is_current_status(whole_);
  whole_likelihood_.attach(whole_, team);
  whole_point_.table = point_.table = initial_table(whole_, table_, team);
  if (status) return solve_current_status(whole_, whole_point_.mass);
  initial_cells(whole_, working_, team);
  builder_.restrict(whole_, working_, part_, team);
  likelihood_.attach(part_, team);
  initial_mass(part_, point_.mass);
  for (const bool overrelaxed : {false, true, false}) em_steps(likelihood_, point_, 1, overrelaxed);
  // Steps on a small part cost little beside one pass over the whole.
  if (8 * part_.n_cells + part_.pieces.size() < whole_.n_cells)
    solve_working_set(std::max(0.1 * inner_tolerance(), options_.tolerance) * whole_.total, team);
  assign_zeros(team, whole_point_.mass, whole_.n_cells);
  copy_to_whole();
}

void NpmleSolver::maximize(Team& team) {
  const double tolerance = options_.tolerance * whole_.total;
  for (bool stalled = false;;) {
    team.checkpoint();
    if (certify() || stalled || fit_.iterations >= options_.max_iterations) return;
    if (!(fit_.gap < kLargestGap * whole_.total)) return;

    const double excess = grow_working_set();
    builder_.restrict(whole_, working_, part_, team);
    likelihood_.attach(part_, team);
    renew(point_.mass, working_.size());
    each(team, working_.size(),
         [this](std::size_t j) { point_.mass[j] = whole_point_.mass[working_[j]]; });
    point_.table = whole_point_.table;
    const std::size_t before = fit_.iterations;
    stalled =
        !solve_working_set(
            std::max(0.9 * tolerance, inner_tolerance() * std::min(excess, whole_.total)), team) ||
        fit_.iterations == before;
    copy_to_whole();
  }
}

void NpmleSolver::solve(Team& team) {
  start(team);
  maximize(team);
  if (!table_.estimated() || whole_.mixtures.empty() || whole_.n_cells > kSmallSupport) return;
  // Mass and table together can have several local maxima, and with few cells they often do. A
  // second search is cheap then. It starts where plain EM does, and follows it for a while.
  const Estimate first = whole_point_;
  const double to_beat = whole_likelihood_.value() + 10 * options_.tolerance * whole_.total;
  const bool converged = fit_.converged;
  std::fill(whole_point_.mass.begin(), whole_point_.mass.end(), 1.0 / whole_.n_cells);
  table_.fit_counts(std::vector<double>(table_.size(), 1.0).data(), whole_point_.table.data());
  em_steps(whole_likelihood_, whole_point_, kSecondEmSteps, false);
  newton_.reset();
  maximize(team);
  if (whole_likelihood_.value() > to_beat && fit_.converged >= converged) return;
  whole_point_ = first;
  certify();
}

// Returns whether it converged from there. A small support is left to the two searches of `solve`.
bool NpmleSolver::resume(const NpmleStart& start, Team& team) {
  if (whole_.n_cells <= kSmallSupport || whole_.truncated || options_.exact_support) return false;
  whole_point_.mass.assign(whole_.n_cells, 0.0);
  whole_point_.table = start.table;
  double sum = 0;
  for (const NpmleStart::Atom atom : start.atoms) sum += atom.mass;
  const auto last = static_cast<Index>(whole_.n_cells - 1);
  for (const NpmleStart::Atom atom : start.atoms) {
    whole_point_.mass[std::min(builder_.node_at(atom.rank - 1), last)] += atom.mass * (1 / sum);
  }
  whole_likelihood_.attach(whole_, team);
  if (certify()) return true;
  newton_.reset();
  if (fit_.gap < whole_.total && fit_.table_gap < whole_.total) maximize(team);
  if (!fit_.converged) fit_.iterations = 0;
  return fit_.converged;
}

void NpmleSolver::report(const Buffer<double>& times) {
  Team& team = whole_likelihood_.team();
  const double* mass = whole_point_.mass.data();
  select_if(team, whole_.n_cells, working_, [=](std::size_t j) { return mass[j] > 0; });
  for (Buffer<double>* column : {&fit_.lower, &fit_.upper, &fit_.mass})
    renew(*column, working_.size());
  each(team, working_.size(), [&](std::size_t i) {
    const auto cell = builder_.cells()[support_.empty() ? working_[i] : support_[working_[i]]];
    fit_.lower[i] = times[cell.lo];
    fit_.upper[i] = times[cell.hi];
    fit_.mass[i] = mass[working_[i]];
  });
  if (whole_.truncated) examine_truncation(times);
  fit_.table = whole_point_.table;
  table_.blank_unreached(whole_likelihood_.table_gradient().data(), fit_.table.data());
}

NpmleFit NpmleSolver::fit(Layout&& layout, const double* weights, Team& team) {
  if (!build(layout, weights, team)) return std::move(fit_);
  const Buffer<double> times = std::move(layout.times);
  layout = Layout{};
  builder_.shrink();
  solve(team);
  report(times);
  fit_.loglik = whole_likelihood_.value();
  return std::move(fit_);
}

const NpmleFit& NpmleSolver::refit(const Layout& layout, const double* weights, Team& team,
                                   const NpmleStart* start) {
  if (build(layout, weights, team)) {
    if (start) ++counters::lane_starts;
    if (start && resume(*start, team)) {
      ++counters::lane_starts_used;
      counters::steps_after_lanes += fit_.iterations;
    } else {
      solve(team);
    }
    report(layout.times);
    if (!fit_.truncation.has_estimate) fit_.converged = false;
  }
  return fit_;
}

}  // namespace recallsurv
