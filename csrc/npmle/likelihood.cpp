#include "npmle/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "npmle/truncation.hpp"

namespace recallsurv {
namespace {

// Added to a probability that may be zero where its weight is zero too, in place of a branch.
constexpr double kTiny = 1e-300;
// Every cell is given this much curvature, relative to the total weight, so that directions in
// which the likelihood is flat have a finite Newton step.
constexpr double kRidge = 1e-9;
// Below this a pass is over before another thread could take half of it.
constexpr std::size_t kHalvedRows = 12000;

// A lower bound on log(1 + x) - x that is tight for small x and needs no logarithm there.
double log_remainder(double x) {
  if (std::abs(x) < 0.25) return x * x * (x * (1.0 / 3 - x * (1.0 / 3)) - 0.5);
  return x > -1 + 1e-9 ? std::log1p(x) - x : -kInf;
}

// Neighbouring runs add to the same nodes, and each would wait for the last. This takes them in
// turn from three distant places.
template <class Visit>
void interleaved(std::size_t first, std::size_t last, Visit visit) {
  const std::size_t third = (last - first) / 3;
  for (std::size_t i = first; i < first + third; ++i) {
    visit(i);
    visit(i + third);
    visit(i + 2 * third);
  }
  for (std::size_t i = first + 3 * third; i < last; ++i) visit(i);
}

// The logarithms of many probabilities are nearly all of weight 1; those are multiplied first.
class LogSum {
 public:
  void add(double weight, double probability) {
    if (weight == 1 && probability > 1e-100) {
      product_ *= probability;
      if (product_ < 1e-200) flush();
    } else if (weight > 0) {
      sum_ += weight * std::log(probability);
    }
  }
  double total() {
    flush();
    return sum_;
  }

 private:
  void flush() {
    sum_ += std::log(product_);
    product_ = 1;
  }
  double sum_ = 0, product_ = 1;
};

double* zeros(Buffer<double>& spare, std::size_t size) {
  std::fill_n(renew(spare, size), size, 0.0);
  return spare.data();
}

void add_spare(double* sums, const Buffer<double>& spare) {
  for (std::size_t j = 0; j < spare.size(); ++j) sums[j] += spare[j];
}

}  // namespace

// A cell costs about as much as a run, and a piece of a mixture twice that.
void Likelihood::find_halves() {
  const Buffer<Problem::Mixture>& mixtures = problem_->mixtures;
  const std::size_t runs = problem_->runs.size(), work = runs + 2 * problem_->pieces.size();
  halved_ = work > kHalvedRows;
  const std::size_t share = halved_ ? (work - std::min(work, problem_->n_cells)) / 2 : work;
  const auto middle = std::partition_point(mixtures.begin(), mixtures.end(), [&](const auto& row) {
    return runs + 2 * std::size_t{row.last} <= share;
  });
  first_ = {0, std::min(runs, share), 0, static_cast<std::size_t>(middle - mixtures.begin())};
  second_ = {first_.last_run, runs, first_.last_mixture, mixtures.size()};
}

template <class First, class Second>
void Likelihood::in_halves(First first, Second second) const {
  if (!halved_) return first();
  team_->run(2, [&](std::size_t half, std::size_t) { half == 0 ? first() : second(); });
}

void Likelihood::accumulate_mass() {
  const std::size_t n = problem_->n_cells;
  const double* mass = point_->mass.data();
  Prefix* prefix = renew(prefix_, n + 1);
  Prefix at = prefix[0] = {0, 0};
  for (std::size_t j = 0; j < n; ++j) {
    const double sum = at.sum + mass[j], added = sum - at.sum;
    at = prefix[j + 1] = {sum, at.error + ((at.sum - (sum - added)) + (mass[j] - added))};
  }
}

// Starts `slopes_` as the change of slope at each node. Returns the slope before the first node.
template <bool kCurvature>
double Likelihood::add_open_rows() {
  const std::size_t n = problem_->n_cells;
  const double *below = problem_->below.data(), *above = problem_->above.data();
  const Prefix *prefix = prefix_.data(), top = prefix[n];
  double* change = slopes_.data();
  double* diagonal = kCurvature ? renew(open_diagonal_, n + 1) : nullptr;
  double first = 0;
  for (std::size_t j = 0; j <= n; ++j) {
    const double before = 1 / (prefix[j].sum + kTiny);
    const double after = 1 / (between(prefix[j], top) + kTiny);
    const double falls = below[j] * before, rises = above[j] * after;
    change[j] = rises - falls;
    first += falls;
    if (kCurvature) diagonal[j] = falls * before + rises * after;
  }
  if (kCurvature) std::copy_n(diagonal, n + 1, diagonal_.data());
  return first;
}

template <bool kCurvature>
void Likelihood::add_runs(const Half& half, double* change, double* diagonal) {
  const Prefix* prefix = prefix_.data();
  double* inverses = run_inverse_.data();
  const Problem::Run* runs = problem_->runs.data();
  interleaved(half.first_run, half.last_run, [&](std::size_t i) {
    // Only the whole support, which needs no curvature, has far ends that outgrow the cache.
    if (!kCurvature && i + kLookAhead < half.last_run) {
      prefetch(prefix + runs[i + kLookAhead].hi);
      prefetch(change + runs[i + kLookAhead].hi);
    }
    const Problem::Run run = runs[i];
    const double inverse = 1 / between(prefix[run.lo], prefix[run.hi]);
    const double slope = run.weight * inverse;
    change[run.lo] += slope;
    change[run.hi] -= slope;
    if (!kCurvature) return;
    inverses[i] = inverse;
    diagonal[run.lo] += slope * inverse;
    diagonal[run.hi] += slope * inverse;
  });
}

template <bool kCurvature>
void Likelihood::add_mixtures(const Half& half, double* change, double* diagonal, double* slopes,
                              double* curvature) {
  const Prefix* prefix = prefix_.data();
  const Piece* pieces = problem_->pieces.data();
  const double* table = point_->table.data();
  const auto width = static_cast<Index>(problem_->n_pieces);
  double* masses = piece_mass_.data();
  for (std::size_t m = half.first_mixture; m < half.last_mixture; ++m) {
    const Problem::Mixture row = problem_->mixtures[m];
    double probability = 0;
    for (Index i = row.first; i < row.last; ++i) {
      masses[i] = between(prefix[pieces[i].lo], prefix[pieces[i].hi]);
      probability += table[pieces[i].entry] * masses[i];
    }
    const double inverse = mixture_inverse_[m] = 1 / probability;
    const double slope = row.weight * inverse, second = slope * inverse;
    const Index label_entry = kCurvature ? pieces[row.first].entry / width * width : 0;
    double carried = 0;  // the factor of the piece before, where the two share a node
    double alike = 0;    // the mass of the pieces just before that have the same entry
    for (Index i = row.first; i < row.last; ++i) {
      const Piece piece = pieces[i];
      const double factor = table[piece.entry];
      change[piece.lo] += slope * factor;
      change[piece.hi] -= slope * factor;
      slopes[piece.entry] += slope * masses[i];
      if (!kCurvature) continue;
      diagonal[piece.lo] += second * (factor - carried) * (factor - carried);
      carried = i + 1 < row.last && pieces[i + 1].lo == piece.hi ? factor : 0;
      diagonal[piece.hi] += second * (factor - carried) * (factor - carried);
      // Later pieces have lower entries, so this fills the lower triangle of the label's block.
      double* pairs = curvature + piece.entry * width - label_entry;
      const double own = second * masses[i];
      for (Index k = i; k < row.last; ++k) pairs[pieces[k].entry] += own * masses[k];
      if (alike > 0) pairs[piece.entry] += own * alike;
      alike = i + 1 < row.last && pieces[i + 1].entry == piece.entry ? alike + masses[i] : 0;
    }
  }
}

template <bool kCurvature>
void Likelihood::evaluate_all() {
  const std::size_t n = problem_->n_cells, entries = point_->table.size();
  const std::size_t width = problem_->n_pieces;
  table_slopes_.resize(entries);
  entry_curvature_.resize(entries);
  for (std::size_t e = 0; e < entries; ++e) {
    table_slopes_[e] = problem_->entry_weight[e] / (point_->table[e] + kTiny);
    entry_curvature_[e] = table_slopes_[e] / (point_->table[e] + kTiny);
  }
  if (kCurvature) table_curvature_.assign(entries * width, 0.0);

  accumulate_mass();
  double *change = renew(slopes_, n + 1), *diagonal = nullptr, level = 0;
  if (kCurvature) {
    diagonal = renew(diagonal_, n + 1);
    renew(run_inverse_, problem_->runs.size());
  }
  renew(piece_mass_, problem_->pieces.size());
  renew(mixture_inverse_, problem_->mixtures.size());
  in_halves(
      [&] {
        level = add_open_rows<kCurvature>();
        add_runs<kCurvature>(first_, change, diagonal);
        add_mixtures<kCurvature>(first_, change, diagonal, table_slopes_.data(),
                                 table_curvature_.data());
      },
      [&] {
        double* other_change = zeros(spare_, n + 1);
        double* other_diagonal = zeros(spare_diagonal_, kCurvature * (n + 1));
        add_runs<kCurvature>(second_, other_change, other_diagonal);
        add_mixtures<kCurvature>(second_, other_change, other_diagonal,
                                 zeros(spare_table_, entries),
                                 zeros(spare_curvature_, kCurvature * entries * width));
      });
  if (halved_) {
    add_spare(change, spare_);
    add_spare(diagonal, spare_diagonal_);
    add_spare(table_slopes_.data(), spare_table_);
    add_spare(table_curvature_.data(), spare_curvature_);
  }

  const double *single = problem_->single.data(), *mass = point_->mass.data();
  double *slopes = slopes_.data(), *tie = kCurvature ? renew(tie_, n) : nullptr;
  const double ridge = subtracted_ ? 0 : kRidge * problem_->total;
  double steepest = 0;
  for (std::size_t j = 0; j < n; ++j) {
    const double inverse = 1 / (mass[j] + kTiny), own = single[j] * inverse;
    level += slopes[j];
    slopes[j] = level + own;
    steepest = std::max(steepest, level + own);
    if (kCurvature) tie[j] = own * inverse + ridge;
  }
  slopes_.pop_back();
  gap_ = std::isfinite(level) ? std::max(steepest - problem_->total, 0.0) : kInf;

  for (std::size_t e = 0; kCurvature && e < entries; ++e) {
    const std::size_t l = e % width;
    table_curvature_[e * width + l] += entry_curvature_[e];
    for (std::size_t k = 0; k < l; ++k) {
      table_curvature_[(e - l + k) * width + l] = table_curvature_[e * width + k];
    }
  }
}

void Likelihood::evaluate(const Problem& problem, const Estimate& point, bool with_curvature,
                          Team& team) {
  team_ = &team;
  problem_ = &problem;
  point_ = &point;
  damping_ = 0;
  find_halves();
  with_curvature ? evaluate_all<true>() : evaluate_all<false>();
  if (truncated()) subtract_limits(with_curvature);
}

// `tie_` and `diagonal_` stay those of the rows' own probabilities, which are never negative.
void Likelihood::subtract_limits(bool with_curvature) {
  if (!limits_) limits_ = std::make_unique<Likelihood>();
  limits_->subtracted_ = true;
  limits_->evaluate(*problem_->limits, *point_, with_curvature, *team_);
  const std::size_t n = problem_->n_cells;
  const double total = problem_->total, least = 0.5 * problem_->lightest;
  own_slopes_.swap(slopes_);
  const double* own = own_slopes_.data();
  double *exposure = limits_->slopes_.data(), *net = renew(slopes_, n), *ratios = renew(ratios_, n);
  double steepest = 0;
  for (std::size_t j = 0; j < n; ++j) {
    exposure[j] = std::max(exposure[j], least);  // true of any cell in a window, but for rounding
    net[j] = (own[j] - exposure[j]) + total;
    ratios[j] = total * own[j] / exposure[j];
    steepest = std::max(steepest, ratios[j]);
  }
  if (!std::isfinite(gap_ + limits_->gap_)) {
    gap_ = kInf;
  } else if (problem_->concave) {
    gap_ = hazard_gap(*problem_, net, point_->mass, work_);
  } else {
    gap_ = std::max(steepest - total, 0.0);
  }
}

double Likelihood::value() const {
  const Problem& problem = *problem_;
  const std::size_t n = problem.n_cells;
  LogSum sum;
  for (std::size_t j = 0; j < n; ++j) sum.add(problem.single[j], point_->mass[j]);
  for (std::size_t j = 0; j <= n; ++j) {
    sum.add(problem.below[j], between(prefix_[0], prefix_[j]));
    sum.add(problem.above[j], between(prefix_[j], prefix_[n]));
  }
  for (const Problem::Run& run : problem.runs) {
    sum.add(run.weight, between(prefix_[run.lo], prefix_[run.hi]));
  }
  for (std::size_t i = 0; i < problem.mixtures.size(); ++i) {
    sum.add(problem.mixtures[i].weight, 1 / mixture_inverse_[i]);
  }
  for (std::size_t e = 0; e < point_->table.size(); ++e) {
    sum.add(problem.entry_weight[e], point_->table[e]);
  }
  return sum.total() - (truncated() ? limits_->value() : 0);
}

void Likelihood::damp(double damping) {
  const double added = damping - std::exchange(damping_, damping);
  if (added == 0) return;
  // An empty cell or entry counts as holding a little, or it could never gain any.
  const std::size_t n = problem_->n_cells, width = problem_->n_pieces;
  const double little = 1 / static_cast<double>(n);
  const double total = problem_->total, *exposed = exposure();
  for (std::size_t j = 0; j < n; ++j) {
    const double share = exposed ? exposed[j] / total : 1;
    tie_[j] += added * total * share / (point_->mass[j] + little / std::max(share, 1.0));
  }
  std::vector<double> answers(width, 0.01 * problem_->total / static_cast<double>(width + 1));
  const std::vector<double>& table = point_->table;
  for (std::size_t e = 0; e < table.size(); ++e) answers[e % width] += table[e] * table_slopes_[e];
  for (std::size_t e = 0; e < table.size(); ++e) {
    const double more = added * answers[e % width] / (table[e] + 0.1);
    entry_curvature_[e] += more;
    table_curvature_[e * width + e % width] += more;
  }
}

void Likelihood::multiply_rows(const Half& half, const Direction& direction, double* y,
                               double* yt) const {
  const double *x = direction.cdf.data(), *dt = direction.table.data();
  const Problem::Run* runs = problem_->runs.data();
  const double* inverses = run_inverse_.data();
  interleaved(half.first_run, half.last_run, [&](std::size_t i) {
    const Problem::Run run = runs[i];
    const double pull = run.weight * inverses[i] * inverses[i] * (x[run.hi] - x[run.lo]);
    y[run.hi] += pull;
    y[run.lo] -= pull;
  });
  const double *table = point_->table.data(), *masses = piece_mass_.data();
  const Piece* pieces = problem_->pieces.data();
  for (std::size_t m = half.first_mixture; m < half.last_mixture; ++m) {
    const Problem::Mixture row = problem_->mixtures[m];
    double moved = 0;
    for (Index i = row.first; i < row.last; ++i) {
      const Piece piece = pieces[i];
      moved += table[piece.entry] * (x[piece.hi] - x[piece.lo]) + dt[piece.entry] * masses[i];
    }
    const double inverse = mixture_inverse_[m], slope = row.weight * inverse;
    const double pull = slope * inverse * moved;
    for (Index i = row.first; i < row.last; ++i) {
      const Piece piece = pieces[i];
      // The terms in `slope` come from the product of table and mass; they are why the likelihood
      // is not concave in the two together.
      const double part = pull * table[piece.entry] - slope * dt[piece.entry];
      y[piece.hi] += part;
      y[piece.lo] -= part;
      yt[piece.entry] += pull * masses[i] - slope * (x[piece.hi] - x[piece.lo]);
    }
  }
}

void Likelihood::hessian_product(const Direction& direction, Direction& product) {
  const std::size_t n = problem_->n_cells;
  const double *x = direction.cdf.data(), *tie = tie_.data(), *open = open_diagonal_.data();
  double* y = renew(product.cdf, n + 1);
  const std::size_t entries = direction.table.size();
  product.table.resize(entries);
  double* yt = product.table.data();
  in_halves(
      [&] {
        y[0] = y[n] = 0;
        for (std::size_t j = 1; j < n; ++j) {
          y[j] = open[j] * x[j] + tie[j - 1] * (x[j] - x[j - 1]) - tie[j] * (x[j + 1] - x[j]);
        }
        for (std::size_t e = 0; e < entries; ++e) yt[e] = entry_curvature_[e] * direction.table[e];
        multiply_rows(first_, direction, y, yt);
      },
      [&] {
        multiply_rows(second_, direction, zeros(spare_, n + 1), zeros(spare_table_, entries));
      });
  if (halved_) {
    add_spare(y, spare_);
    add_spare(yt, spare_table_);
  }
  y[0] = y[n] = 0;
  if (!truncated()) return;
  limits_->hessian_product(direction, limits_product_);
  for (std::size_t j = 1; j < n; ++j) y[j] -= limits_product_.cdf[j];
}

double Likelihood::remainder_of_rows(const Half& half, const Direction& step, double length) const {
  const double *x = step.cdf.data(), *table = point_->table.data(), *dt = step.table.data();
  double sum = 0;
  for (std::size_t i = half.first_run; i < half.last_run; ++i) {
    const Problem::Run run = problem_->runs[i];
    sum += run.weight * log_remainder(length * (x[run.hi] - x[run.lo]) * run_inverse_[i]);
  }
  for (std::size_t m = half.first_mixture; m < half.last_mixture; ++m) {
    const Problem::Mixture row = problem_->mixtures[m];
    double linear = 0, crossed = 0;
    for (Index i = row.first; i < row.last; ++i) {
      const Piece piece = problem_->pieces[i];
      const double moved = x[piece.hi] - x[piece.lo];
      linear += table[piece.entry] * moved + dt[piece.entry] * piece_mass_[i];
      crossed += dt[piece.entry] * moved;
    }
    const double scale = length * mixture_inverse_[m];
    crossed *= length * scale;
    sum += row.weight * (crossed + log_remainder(linear * scale + crossed));
  }
  return sum;
}

double Likelihood::remainder(const Direction& step, const double* mass_step, double length) const {
  const Problem& problem = *problem_;
  const std::size_t n = problem.n_cells;
  const double *x = step.cdf.data(), *table = point_->table.data(), *dt = step.table.data();
  double first = 0, second = 0;
  const auto with_cells = [&] {
    double sum = 0;
    // A term without weight is given a change of zero, whatever happens to its probability.
    const auto add = [&](double weight, double change, double probability) {
      sum += weight * log_remainder(length * change * (weight > 0) / (probability + kTiny));
    };
    for (std::size_t j = 0; j < n; ++j) {
      add(problem.single[j], mass_step[j], point_->mass[j]);
      add(problem.below[j], x[j], prefix_[j].sum);
      add(problem.above[j], -x[j], between(prefix_[j], prefix_[n]));
    }
    for (std::size_t e = 0; e < step.table.size(); ++e)
      add(problem.entry_weight[e], dt[e], table[e]);
    first = sum + remainder_of_rows(first_, step, length);
  };
  in_halves(with_cells, [&] { second = remainder_of_rows(second_, step, length); });
  return first + second - (truncated() ? limits_->remainder(step, mass_step, length) : 0);
}

}  // namespace recallsurv
