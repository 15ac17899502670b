#include "semiparametric/solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "npmle/solver.hpp"

namespace recallsurv::semiparametric {
namespace {

constexpr double kTolerance = 1e-9;  // on the gap, relative to the total weight
constexpr std::size_t kMaxIterations = 500;
// A coefficient diverges if it keeps taking steps this long while the likelihood gains nothing, or
// if the steps end with it this large. A column spans a range of 1.
constexpr double kLongStep = 1e-3, kNoGain = 1e-9, kHuge = 40;
constexpr int kIdleSteps = 3;
// A cell beyond the working ones is tried if its first-order gain is more than this.
constexpr double kEndGain = 1e-5;
constexpr int kEndTrials = 6;
constexpr std::size_t kColumnsInCache = 8;
// A cumulative mass this near a probability has reached it. Python's `quantile` uses the same.
constexpr double kQuantileTolerance = 1e-8;
// The hazard that stands for an infinite one. It leaves digits for the curves of later entrants.
constexpr double kInfiniteHazard = 1e6, kLargeHazard = 3;

double cdf_of(bool odds, double u) { return odds ? 1 / (1 + 1 / u) : -std::expm1(-u); }

// For a point whose `increment` holds the cumulative baseline after each cell.
void take_logs(Point& point) {
  Buffer<double>& increment = point.increment;
  for (double& value : increment) value = std::clamp(value, 1e-150, 1e150);
  point.base = increment.size() > 1 ? std::log(increment[0]) : 0;
  for (std::size_t k = increment.size() - 1; k-- > 1;) {
    increment[k] = std::max(std::log(increment[k] / increment[k - 1]), 1e-15);
  }
  increment.front() = increment.back() = 0;
}

}  // namespace

Estimate pooled_start(const Regression& model, const Layout& layout, const double* weights,
                      std::vector<Index>& impossible, Team& team) {
  NpmleOptions options;
  // With recall there may be several maxima, and this should begin at the one of the NPMLE.
  if (layout.split.empty()) options.tolerance = 1e-2;
  NpmleSolver solver(model.table, options);
  const NpmleFit& fit = solver.refit(layout, weights, team);
  impossible = fit.impossible_rows;
  Estimate start;
  if (!impossible.empty()) return start;
  start.upper.assign(fit.upper.begin(), fit.upper.end());
  start.cumulative.resize(fit.mass.size());
  double above = 0, below = 0;
  for (std::size_t j = fit.mass.size(); j-- > 0; above += fit.mass[j]) start.cumulative[j] = above;
  for (std::size_t j = 0; j < fit.mass.size(); ++j) {
    const double odds = (below += fit.mass[j]) / start.cumulative[j];
    start.cumulative[j] = model.odds ? odds : std::log1p(odds);
  }
  start.coefficients.assign(model.columns.size(), 0.0);
  for (std::size_t g = 0; g < model.n_groups; ++g) {
    start.table.insert(start.table.end(), fit.table.begin(), fit.table.end());
  }
  return start;
}

void Solver::prepare(const Layout& layout, const double* weights, const Estimate& start,
                     Team& team) {
  cohort_.build(model_, layout, weights, team);
  for (const double time : start.absorbing) {
    const Index cell = cohort_.cell_for(layout, time);
    const bool there = cohort_.lower[cell] <= time && time <= cohort_.upper[cell];
    if (there && !cohort_.may_absorb.empty() && cohort_.may_absorb[cell])
      cohort_.make_absorbing(cell);
  }
  Buffer<Index>& cells = point_.cells;
  Buffer<double>& increment = point_.increment;
  cells.clear();
  increment.clear();
  for (std::size_t j = 0; j < start.upper.size(); ++j) {
    const Index cell = cohort_.cell_for(layout, start.upper[j]);
    if (cells.empty() || cell > cells.back()) {
      cells.push_back(cell);
      increment.push_back(0);
    }
    increment.back() = start.cumulative[j];
  }
  take_logs(point_);
  point_.coefficients = start.coefficients;
  point_.base -= cohort_.design.predictor_at_center(point_.coefficients);
  point_.table.assign(model_.n_entries() + 1, 1.0);
  std::vector<double> counts = start.table;
  for (double& count : counts) count = std::isnan(count) ? 1 : count;
  for (std::size_t first = 0; first < counts.size(); first += model_.table.size()) {
    model_.table.fit_counts(&counts[first], &point_.table[first]);
  }
}

void Solver::drop_empty_cells() {
  const std::size_t top = point_.cells.size();
  std::size_t kept = 0;
  for (std::size_t k = 0; k < top; ++k) {
    point_.cells[kept] = point_.cells[k];
    point_.increment[kept] = point_.increment[k];
    kept += k == 0 || k + 1 == top || point_.increment[k] > 0;
  }
  point_.cells.resize(kept);
  point_.increment.resize(kept);
}

// Returns the gap, and puts into `wider_` and `ends_` the cells that might close it.
double Solver::check_optimality(const std::vector<std::uint8_t>& fixed, double tolerance) {
  const double* nodes = likelihood_.node_gradient().data();
  const Buffer<Index>& cells = point_.cells;
  const Index first = cells.front(), last = cells.back();
  ends_[0] = ends_[1] = {};
  double sum = 0;
  for (Index j = first; j-- > 0;) {
    if ((sum += nodes[j + 1]) > ends_[0].gain) ends_[0] = {j, sum};
  }
  sum = 0;
  for (Index j = last + 1; j < cohort_.n_cells(); ++j) {
    if ((sum += nodes[j]) > ends_[1].gain) ends_[1] = {j, sum};
  }

  // An increment in one cell raises every later node, so the gradient is summed from the last.
  double gap = 0, at_b = 0;
  wider_.cells.assign(1, last);
  wider_.increment.assign(1, point_.increment.back());
  for (std::size_t k = cells.size() - 1; k-- > 0;) {
    const Index a = cells[k], b = cells[k + 1];
    double at_a = at_b;
    for (Index j = b; j > a; --j) at_a += nodes[j];
    gap = std::max(gap, std::abs(at_a));
    // The step will bring the gradient at both ends to 0, so their linear trend is taken out.
    const double trend = (at_b - at_a) / (b - a);
    double largest = at_a + tolerance / 4, derivative = std::exchange(at_b, at_a);
    Index best = a;
    for (Index j = b - 1; j > a; --j) {
      gap = std::max(gap, derivative += nodes[j + 1]);
      const double level = derivative - trend * (j - a);
      if (level >= largest) largest = level, best = j;
    }
    if (best != a) {
      wider_.cells.push_back(best);
      wider_.increment.push_back(0);
    }
    wider_.cells.push_back(a);
    wider_.increment.push_back(point_.increment[k]);
  }
  std::reverse(wider_.cells.begin(), wider_.cells.end());
  std::reverse(wider_.increment.begin(), wider_.increment.end());

  const double* others = likelihood_.other_gradient().data();
  for (std::size_t c = 0; c < fixed.size(); ++c) {
    if (!fixed[c]) gap = std::max(gap, std::abs(others[c]));
  }
  for (std::size_t e = 0; e < model_.n_entries(); e += model_.table.size()) {
    gap = std::max(gap, model_.table.gap(&point_.table[e], others + fixed.size() + e));
  }
  return gap;
}

// Takes `trial` if it is higher. If not, the likelihood is left at the trial.
bool Solver::try_point(Point& trial, Team& team) {
  likelihood_.use_cells(trial.cells, team);
  const double reached = likelihood_.evaluate(trial, team);
  if (!(reached > value_)) return false;
  std::swap(point_, trial);
  value_ = reached;
  return true;
}

// On the log scale the ends of the baseline are infinitely far, so Newton steps can neither open
// a cell beyond them nor close the outermost. `extend` and `trim` do, where that gains.
bool Solver::extend(bool above, Team& team) {
  const std::size_t top = point_.cells.size();
  double edge = point_.base;
  for (std::size_t k = 1; above && k + 1 < top; ++k) edge += point_.increment[k];
  double level = likelihood_.trial_level(above);
  Point trial = point_;
  trial.cells.insert(above ? trial.cells.end() : trial.cells.begin(), ends_[above].cell);
  trial.increment.insert(above ? trial.increment.end() : trial.increment.begin(), 0.0);
  for (int attempt = 0; attempt < kEndTrials; ++attempt) {
    if (!above || top == 1) trial.base = level;
    if (top > 1) trial.increment[above ? top - 1 : 1] = std::abs(level - edge);
    if (try_point(trial, team)) return true;
    level += !above ? -2 : model_.odds ? 2 : 0.5;
  }
  likelihood_.use_cells(point_.cells, team);
  likelihood_.evaluate(point_, team);
  return false;
}

bool Solver::trim(bool above, Team& team) {
  if (point_.cells.size() < 2) return false;
  Point trial = point_;
  if (!above) trial.base += trial.increment[1];
  trial.cells.erase(above ? trial.cells.end() - 1 : trial.cells.begin());
  trial.increment.erase(above ? trial.increment.end() - 1 : trial.increment.begin());
  trial.increment.front() = trial.increment.back() = 0;
  if (try_point(trial, team)) return true;
  likelihood_.use_cells(point_.cells, team);
  likelihood_.evaluate(point_, team);
  return false;
}

// Makes a cell absorbing if it may be, its hazard has grown large, and an infinite one does better.
void Solver::try_absorbing(Team& team) {
  const std::size_t top = point_.cells.size();
  double level = point_.base, before = 0;
  for (std::size_t k = 0; k + 1 < top; ++k) {
    const double after = std::exp(level += point_.increment[k]);
    const double hazard = after - std::exchange(before, after);
    if (!cohort_.may_absorb[point_.cells[k]] || hazard < kLargeHazard) continue;
    const auto with_hazard = [&](double other) {
      Point changed = point_;
      double sum = point_.base;
      for (std::size_t j = 0; j < top; ++j) {
        changed.increment[j] = std::exp(sum += point_.increment[j]) + (j < k ? 0 : other - hazard);
      }
      return changed;
    };
    Point trial = with_hazard(1e3 * hazard);
    take_logs(trial);
    likelihood_.use_cells(trial.cells, team);
    if (likelihood_.evaluate(trial, team) > value_) {
      cohort_.make_absorbing(point_.cells[k]);
      point_ = with_hazard(0);
      point_.cells.erase(point_.cells.begin() + k);
      point_.increment.erase(point_.increment.begin() + k);
      for (std::size_t j = k; j + 1 < top; ++j) --point_.cells[j];
      take_logs(point_);
    }
    likelihood_.use_cells(point_.cells, team);
    value_ = likelihood_.evaluate(point_, team);
    if (point_.cells.size() < top) return;
  }
}

Outcome Solver::maximize(const std::vector<std::uint8_t>& fixed, Team& team) {
  const std::size_t p = fixed.size();
  const double tolerance = kTolerance * cohort_.total;
  Outcome outcome;
  outcome.diverges.assign(p, 0);
  newton_.reset();
  likelihood_.use_cells(point_.cells, team);
  value_ = likelihood_.evaluate(point_, team);
  std::vector<std::uint8_t> moving(p, 0);
  bool refused[2] = {false, false};  // since the last time that the point was stationary
  for (int idle = 0; std::isfinite(value_); ++outcome.iterations) {
    team.checkpoint();
    outcome.gap = check_optimality(fixed, tolerance);
    const bool still_moving = std::count(moving.begin(), moving.end(), 1) > 0;
    const bool stationary = outcome.gap <= tolerance && (!still_moving || idle >= kIdleSteps);
    if (outcome.iterations >= kMaxIterations) break;
    bool extended = false;
    for (const bool above : {false, true}) {
      const bool due = stationary || (!refused[above] && outcome.gap < 1e-2 * cohort_.total);
      if (extended || !due || !(ends_[above].gain > kEndGain)) continue;
      refused[above] = !(extended = extend(above, team));
    }
    if (extended) {
      check_optimality(fixed, tolerance);
    } else if (stationary) {
      outcome.converged = true;
      break;
    }

    point_.cells.swap(wider_.cells);
    point_.increment.swap(wider_.increment);
    likelihood_.use_cells(point_.cells, team);
    const double before = value_, relative_gap = outcome.gap / cohort_.total;
    const double accuracy = std::min(0.1, std::max(relative_gap, 0.03 * kTolerance / relative_gap));
    const bool moved = newton_.take(fixed, accuracy, point_, value_, team);
    const Vector& step = newton_.step();
    const std::size_t top = point_.cells.size();
    // An outermost cell on its way out loses about a factor e of its mass in each step.
    const double reach = model_.odds ? 1 : std::max(likelihood_.cumulative(top - 1), 10.0);
    const bool leaving[] = {!newton_.required(0) && step[1] < -0.3,
                            !newton_.required(top - 1) && step[top - 1] * reach > 0.3};
    drop_empty_cells();
    if (!moved) break;
    for (std::size_t c = 0; c < p; ++c) moving[c] = std::abs(step[top + 1 + c]) > kLongStep;
    idle = value_ - before < kNoGain + 1e-14 * std::abs(value_) ? idle + 1 : 0;
    for (const bool above : {false, true}) {
      if (leaving[above]) trim(above, team);
    }
    if (!cohort_.may_absorb.empty()) try_absorbing(team);
    if (idle > 10 * kIdleSteps) break;
  }
  for (std::size_t c = 0; c < p; ++c) {
    const bool huge = !fixed[c] && std::abs(point_.coefficients[c]) > kHuge;
    outcome.diverges[c] = outcome.converged ? moving[c] : huge;
  }
  outcome.loglik = value_;
  return outcome;
}

Estimate Solver::estimate(bool with_absorbing) const {
  Estimate found;
  const std::size_t top = point_.cells.size(), p = point_.coefficients.size();
  const auto add = [&](double lower, double upper, double cumulative) {
    found.lower.push_back(lower);
    found.upper.push_back(upper);
    found.cumulative.push_back(cumulative);
  };
  const std::vector<Cohort::AbsorbingCell>& absorbing = cohort_.absorbing;
  double level = base_at_center(), reached = 0;
  for (std::size_t k = 0, passed = 0; k < top; ++k) {
    const Index cell = point_.cells[k];
    for (; with_absorbing && passed < absorbing.size() &&
           absorbing[passed].upper < cohort_.upper[cell];) {
      const Cohort::AbsorbingCell gone = absorbing[passed++];
      add(gone.lower, gone.upper, reached + kInfiniteHazard * static_cast<double>(passed));
    }
    reached = k + 1 < top ? std::exp(level += point_.increment[k]) : kInf;
    add(cohort_.lower[cell], cohort_.upper[cell],
        reached + kInfiniteHazard * static_cast<double>(passed));
  }
  for (const Cohort::AbsorbingCell& gone : absorbing) found.absorbing.push_back(gone.upper);
  found.coefficients = point_.coefficients;
  found.table.assign(point_.table.begin(), point_.table.end() - 1);
  for (std::size_t e = 0; e < model_.n_entries(); e += model_.table.size()) {
    model_.table.blank_unreached(&likelihood_.other_gradient()[p + e], &found.table[e]);
  }
  return found;
}

// The information of the profile is a Schur complement: the effects' own curvature, less the part
// that the other parameters explain. Empty cells and entries on a bound stay as they are.
Profile Solver::profile(bool trend, double* scores, Team& team) {
  const std::size_t p = model_.columns.size(), top = point_.cells.size();
  wider_ = {};
  Curvature& curvature = newton_.keep_only_curvature();
  Face face;
  likelihood_.use_cells(point_.cells, team);
  likelihood_.find_curvature(curvature, team);
  curvature.reflect_negative_diagonal(100 * kTolerance *
                                      cohort_.total);  // as far as the gap can explain
  face.active.assign(top, 0);
  list_moves(model_, std::vector<std::uint8_t>(p, !trend), point_.table, face.moves);
  Shape shape{Vector(top + 1, 1.0), Vector(top + 1, 0.0)};
  double level = base_at_center();
  for (std::size_t k = 1; trend && k < top; level += point_.increment[k++]) {
    const double u = std::exp(level), cdf = shape.value[k] = cdf_of(model_.odds, u);
    shape.derivative[k] = cdf < 1 ? (1 - cdf) * (model_.odds ? cdf : u) : 0;
  }
  Effects effects = likelihood_.find_effects(shape, team);
  if (!scores) likelihood_.forget_rows();

  std::vector<Vector> nuisance(p);
  const auto solve_nuisance = [&](double damping) {
    if (!curvature.factor(face, point_.increment, damping, team)) return false;
    for (std::size_t c = 0; c < p; ++c) {
      nuisance[c].assign(curvature.size(), 0.0);
      if (!curvature.solve(effects.crossed[c], 1e-5, nuisance[c], team)) return false;
    }
    return true;
  };
  // In a flat direction, what is left of the gap can make the curvature slightly negative.
  if (!solve_nuisance(0) && !solve_nuisance(kTolerance) && !solve_nuisance(100 * kTolerance)) {
    return {effects.gradient, std::vector<double>(p * p, kNaN)};
  }
  Profile found{effects.gradient, effects.curvature};
  // With X the crossed curvature and N the solutions, the information gains N' C N - N' X - X' N.
  // In that form the error of N enters squared. It is N' Y + Y' N, where Y = C N / 2 - X replaces
  // X.
  std::vector<Vector>& y = effects.crossed;
  const std::size_t n = curvature.size();
  Vector product;
  for (std::size_t c = 0; c < p; ++c) {
    curvature.multiply(nuisance[c], product, team);
    each(team, n,
         [to = y[c].data(), from = product.data()](std::size_t k) { to[k] = from[k] / 2 - to[k]; });
  }
  team.run_chunks(p, kColumnsInCache, [&](std::size_t begin, std::size_t end) {
    vectorized([&] {
      for (std::size_t d = 0; d < end; ++d) {
        for (std::size_t c = std::max(begin, d); c < end; ++c) {
          found.information[d * p + c] = found.information[c * p + d] +=
              long_dot(nuisance[d].data(), y[c].data(), n) +
              long_dot(y[d].data(), nuisance[c].data(), n);
        }
      }
    });
  });
  if (scores) likelihood_.find_scores(shape.value, nuisance, scores, team);
  return found;
}

void refit(const Refits& refits, const Regression& model, const Estimate& start,
           const std::vector<double>& person, const std::vector<double>& times,
           const std::vector<double>& probabilities, double after, Team& team) {
  const Layout layout = lay_out_windows(model, team);
  const std::size_t p = person.size(), width = p + times.size() + probabilities.size();
  const std::vector<std::uint8_t> none(p, 0);
  const auto refit_one = [&](Solver& solver, const double* weights, Team& alone, double* out) {
    solver.prepare(layout, weights, start, alone);
    Outcome outcome = solver.maximize(none, alone);
    if (outcome.loglik == -kInf) {  // replicate weights may bring in rows that the fit left out
      std::vector<Index> impossible;
      const Estimate fresh = pooled_start(model, layout, weights, impossible, alone);
      if (impossible.empty()) solver.prepare(layout, weights, fresh, alone);
      outcome = solver.maximize(none, alone);
    }
    if (!outcome.converged || outcome.diverges != none || !solver.identified()) return false;
    const Estimate found = solver.estimate(true);
    out = std::copy(found.coefficients.begin(), found.coefficients.end(), out);
    const double risk = std::exp(dot(person, found.coefficients));
    std::size_t passed = 0;
    while (passed < found.upper.size() && found.upper[passed] <= after) ++passed;
    const double before = passed > 0 ? risk * found.cumulative[passed - 1] : 0;
    if (before == kInf) return false;
    // Conditioning subtracts a cumulative hazard; odds are also divided by 1 + those before.
    const auto cdf = [&](std::size_t k) {
      const double rise = risk * found.cumulative[k] - before;
      return cdf_of(model.odds, model.odds ? rise / (1 + before) : rise);
    };
    std::size_t k = passed;
    for (const double time : times) {
      while (k < found.upper.size() && found.upper[k] <= time) ++k;
      *out++ = k > passed ? cdf(k - 1) : 0;
    }
    k = passed;
    for (const double probability : probabilities) {
      while (k + 1 < found.upper.size() &&
             (cdf(k) < probability - kQuantileTolerance || probability == 1))
        ++k;
      *out++ = found.upper[k];
    }
    return true;
  };
  run_each(refits, width, team, [&] { return Solver(model); }, refit_one);
}

bool Solver::identified() const {
  return !cohort_.design.has_constant_column() && point_.cells.size() > 1;
}

}  // namespace recallsurv::semiparametric
