#include "npmle/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "npmle/truncation.hpp"
#include "threads/passes.hpp"

namespace recallsurv {
namespace {

// Added to a probability that may be zero where its weight is zero too, in place of a branch.
constexpr double kTiny = 1e-300;
// Every cell is given this much curvature, relative to the total weight, so that directions in
// which the likelihood is flat have a finite Newton step.
constexpr double kRidge = 1e-9;
constexpr std::size_t kBatch = 128;  // cells

}  // namespace

void Likelihood::attach(const Problem& problem, Team& team) {
  problem_ = &problem;
  team_ = &team;
  const std::size_t parts =
      PartialSums::count_parts(problem.runs.size() + problem.pieces.size(),
                               problem.n_cells + problem.entry_weight.size() * problem.n_pieces);
  mixtures_.resize(parts);
  team.run(parts,
           [&](std::size_t part, std::size_t) { mixtures_[part].arrange(problem, part, parts); });
  if (!truncated()) return;
  if (!limits_) limits_ = std::make_unique<Likelihood>();
  limits_->subtracted_ = true;
  limits_->attach(*problem.limits, team);
}

template <class Pass>
void Likelihood::add_rows(Sums sums, Pass pass) {
  const std::size_t nodes = problem_->n_cells + 1;
  const PartialSums::Array arrays[] = {{sums.nodes, nodes},
                                       {sums.entries, table_gradient_.size()},
                                       {sums.diagonal, sums.diagonal ? nodes : 0},
                                       {sums.pairs, sums.diagonal ? table_curvature_.size() : 0}};
  partial_sums_.add(*team_, mixtures_.size(), arrays, [&](std::size_t part, const auto& own) {
    pass(part, Sums{own[0], own[1], own[2], own[3]});
  });
}

template <class Term>
double Likelihood::sum_over_parts(Term term) const {
  double terms[kMaxParts];
  team_->run(mixtures_.size(), [&](std::size_t part, std::size_t) { terms[part] = term(part); });
  return std::accumulate(terms, terms + mixtures_.size(), 0.0);
}

// Each part is summed from 0, and then moved up by the sum of the parts before it.
void Likelihood::accumulate_mass() {
  const Partition parts(problem_->n_cells);
  const double* mass = point_->mass.data();
  Prefix* prefix = renew(prefix_, problem_->n_cells + 1);
  prefix[0] = {};
  each_part(*team_, parts, [=](std::size_t, std::size_t begin, std::size_t end) {
    double sum = 0, error = 0;
    for (std::size_t j = begin; j < end; ++j) {
      // Exact unless this mass exceeds the sum before it, and then the error is negligible by it.
      const double next = sum + mass[j];
      error += mass[j] - (next - sum);
      prefix[j + 1] = {sum = next, error};
    }
  });
  if (parts.size() == 1) return;
  Prefix before[kMaxParts] = {};
  for (std::size_t part = 1; part < parts.size(); ++part) {
    before[part] = before[part - 1] + prefix[parts.begin(part)];
  }
  each_part(*team_, parts, [&, prefix](std::size_t part, std::size_t begin, std::size_t end) {
    const Prefix offset = before[part];
    for (std::size_t j = begin; part > 0 && j < end; ++j) prefix[j + 1] = offset + prefix[j + 1];
  });
}

// Calls visit(i) on the runs of a part. Their upper ends come in no order, so among many cells it
// first calls ahead(upper end) of a later run.
template <class Visit, class Ahead>
void Likelihood::each_run(std::size_t part, Visit visit, Ahead ahead) const {
  const std::size_t first = first_run(part), last = first_run(part + 1);
  if (problem_->n_cells < kCachedCells)
    return vectorized([=] { interleaved<4>(first, last, visit); });
  vectorized([=, runs = problem_->runs.data()] {
    interleaved<4>(first, last, [&](std::size_t i) {
      ahead(runs[std::min(i + kLookAhead / 4, last - 1)].hi);
      visit(i);
    });
  });
}

template <bool kCurvature>
void Likelihood::add_runs(std::size_t part, Sums sums) {
  const Prefix* prefix = prefix_.data();
  double *inverses = run_inverse_.data(), *curvatures = run_curvature_.data();
  const Problem::Run* runs = problem_->runs.data();
  const auto add = [=](std::size_t i) {
    const Problem::Run run = runs[i];
    const double inverse = 1 / between(prefix[run.lo], prefix[run.hi]);
    const double score = run.weight * inverse, curvature = score * inverse;
    sums.nodes[run.lo] += score;
    sums.nodes[run.hi] -= score;
    if (!kCurvature) return;
    inverses[i] = inverse;
    curvatures[i] = curvature;
    sums.diagonal[run.lo] += curvature;
    sums.diagonal[run.hi] += curvature;
  };
  each_run(part, add, [=](Index node) {
    prefetch(prefix + node);
    prefetch(sums.nodes + node);
    if (kCurvature) prefetch(sums.diagonal + node);
  });
}

template <bool kCurvature>
void Likelihood::evaluate_terms() {
  const std::size_t n = problem_->n_cells, entries = point_->table.size();
  const std::size_t width = problem_->n_pieces;
  table_gradient_.resize(entries);
  entry_curvature_.resize(entries);
  for (std::size_t e = 0; e < entries; ++e) {
    table_gradient_[e] = problem_->entry_weight[e] / (point_->table[e] + kTiny);
    entry_curvature_[e] = table_gradient_[e] / (point_->table[e] + kTiny);
  }
  if (kCurvature) table_curvature_.assign(entries * width, 0.0);

  accumulate_mass();
  double *gradient = renew(gradient_, n + 1), *diagonal = nullptr, *open = nullptr,
         *off_diagonal = nullptr;
  if (kCurvature) {
    diagonal = renew(diagonal_, n + 1);
    open = renew(open_diagonal_, n + 1);
    off_diagonal = renew(off_diagonal_, n);
    renew(run_inverse_, problem_->runs.size());
    renew(run_curvature_, problem_->runs.size());
  }
  // `gradient` first holds its differences at the nodes, and `running` its value before the first.
  const double *below = problem_->below.data(), *above = problem_->above.data();
  const Prefix* prefix = prefix_.data();
  const Prefix top = prefix[n];
  double running = sum_of(*team_, n + 1, [=](std::size_t j) {
    const double before = 1 / (prefix[j].sum + kTiny);
    const double after = 1 / (between(prefix[j], top) + kTiny);
    const double from_below = below[j] * before, from_above = above[j] * after;
    gradient[j] = from_above - from_below;
    if (kCurvature) diagonal[j] = open[j] = from_below * before + from_above * after;
    return from_below;
  });
  add_rows({gradient, table_gradient_.data(), diagonal, table_curvature_.data()},
           [&](std::size_t part, Sums into) {
             add_runs<kCurvature>(part, into);
             mixtures_[part].evaluate(prefix, point_->table.data(), into);
           });
  const Partition parts(n);
  double before[kMaxParts], largest_of[kMaxParts];
  each_part(*team_, parts, [=](std::size_t, std::size_t begin, std::size_t end) {
    double sum = 0;
    for (std::size_t j = begin; j < end; ++j) gradient[j] = sum += gradient[j];
  });
  for (std::size_t part = 0; part < parts.size(); ++part) {
    before[part] = std::exchange(running, running + gradient[parts.end(part) - 1]);
  }

  const double *single = problem_->single.data(), *mass = point_->mass.data();
  const double ridge = subtracted_ ? 0 : kRidge * problem_->total;
  each_part(*team_, parts,
            [=, &before, &largest_of](std::size_t part, std::size_t begin, std::size_t end) {
              largest_of[part] =
                  fold_range(begin, end, Larger(), [=, offset = before[part]](std::size_t j) {
                    const double inverse = 1 / (mass[j] + kTiny), term = single[j] * inverse;
                    if (kCurvature) off_diagonal[j] = term * inverse + ridge;
                    return gradient[j] = (offset + gradient[j]) + term;
                  });
            });
  const double largest = *std::max_element(largest_of, largest_of + parts.size());
  gradient_.pop_back();
  gap_ = std::isfinite(running) ? std::max(largest - problem_->total, 0.0) : kInf;

  for (std::size_t e = 0; kCurvature && e < entries; ++e) {
    const std::size_t l = e % width;
    table_curvature_[e * width + l] += entry_curvature_[e];
    for (std::size_t k = 0; k < l; ++k) {
      table_curvature_[(e - l + k) * width + l] = table_curvature_[e * width + k];
    }
  }
}

void Likelihood::evaluate(const Estimate& point, bool with_curvature) {
  point_ = &point;
  damping_ = 0;
  with_curvature ? evaluate_terms<true>() : evaluate_terms<false>();
  if (truncated()) subtract_limits(with_curvature);
}

// `off_diagonal_` and `diagonal_` stay those of the windows, which are never negative.
void Likelihood::subtract_limits(bool with_curvature) {
  limits_->evaluate(*point_, with_curvature);
  const std::size_t n = problem_->n_cells;
  const double total = problem_->total, least = 0.5 * problem_->lightest;
  window_gradient_.swap(gradient_);
  const double* windows = window_gradient_.data();
  double *exposure = limits_->gradient_.data(), *net = renew(gradient_, n),
         *ratios = renew(ratios_, n);
  const double largest = max_of(*team_, n, [=](std::size_t j) {
    // Any cell in a window has that much exposure, but for rounding.
    const double exposed = exposure[j] = exposure[j] < least ? least : exposure[j];
    net[j] = (windows[j] - exposed) + total;
    return ratios[j] = total * windows[j] / exposed;
  });
  if (!std::isfinite(gap_ + limits_->gap_)) {
    gap_ = kInf;
  } else if (problem_->concave) {
    gap_ = hazard_gap(*problem_, net, point_->mass, work_);
  } else {
    gap_ = std::max(largest - total, 0.0);
  }
}

double Likelihood::value() const {
  const Problem& problem = *problem_;
  const std::size_t n = problem.n_cells;
  const Prefix* prefix = prefix_.data();
  double value =
      join_parts(*team_, Partition(n), std::plus<>(), [&](std::size_t begin, std::size_t end) {
        // Most weights are 0, in no order, so the terms of a batch are first listed without a
        // branch.
        LogSum sum;
        for (; begin < end; begin += kBatch) {
          double weights[3 * kBatch + 1], probabilities[3 * kBatch + 1];
          std::size_t count = 0;
          const auto list = [&](double weight, double probability) {
            weights[count] = weight;
            probabilities[count] = probability;
            count += weight > 0;
          };
          for (std::size_t j = begin; j < std::min(end, begin + kBatch); ++j) {
            list(problem.single[j], point_->mass[j]);
            list(problem.below[j + 1], between(prefix[0], prefix[j + 1]));
            list(problem.above[j], between(prefix[j], prefix[n]));
          }
          for (std::size_t k = 0; k < count; ++k) sum.add(weights[k], probabilities[k]);
        }
        return sum.total();
      });
  value += sum_over_parts([&](std::size_t part) {
    LogSum sum;
    for (std::size_t i = first_run(part), last = first_run(part + 1); i < last; ++i) {
      const Problem::Run run = problem.runs[i];
      sum.add(run.weight, between(prefix[run.lo], prefix[run.hi]));
    }
    mixtures_[part].add_logs(sum);
    return sum.total();
  });
  LogSum factors;
  for (std::size_t e = 0; e < point_->table.size(); ++e) {
    factors.add(problem.entry_weight[e], point_->table[e]);
  }
  return value + factors.total() - (truncated() ? limits_->value() : 0);
}

void Likelihood::damp(double damping) {
  const double added = damping - std::exchange(damping_, damping);
  if (added == 0) return;
  // An empty cell or entry has infinite complete-data information, so a little is added to each.
  const std::size_t n = problem_->n_cells, width = problem_->n_pieces;
  const double least_mass = 1 / static_cast<double>(n);
  const double total = problem_->total, *exposed = exposure();
  for (std::size_t j = 0; j < n; ++j) {
    const double fraction = exposed ? exposed[j] / total : 1;
    off_diagonal_[j] +=
        added * total * fraction / (point_->mass[j] + least_mass / std::max(fraction, 1.0));
  }
  std::vector<double> answers(width, 0.01 * problem_->total / static_cast<double>(width + 1));
  const std::vector<double>& table = point_->table;
  for (std::size_t e = 0; e < table.size(); ++e)
    answers[e % width] += table[e] * table_gradient_[e];
  for (std::size_t e = 0; e < table.size(); ++e) {
    const double more = added * answers[e % width] / (table[e] + 0.1);
    entry_curvature_[e] += more;
    table_curvature_[e * width + e % width] += more;
  }
}

void Likelihood::curvature_product(const Direction& direction, Direction& product) {
  const std::size_t n = problem_->n_cells, entries = direction.table.size();
  const double *x = direction.cdf.data(), *off_diagonal = off_diagonal_.data(),
               *open = open_diagonal_.data();
  double* y = renew(product.cdf, n + 1);
  y[0] = y[n] = 0;
  each(*team_, n - 1, [=](std::size_t j) {
    y[j + 1] = open[j + 1] * x[j + 1] + off_diagonal[j] * (x[j + 1] - x[j]) -
               off_diagonal[j + 1] * (x[j + 2] - x[j + 1]);
  });
  product.table.resize(entries);
  for (std::size_t e = 0; e < entries; ++e) {
    product.table[e] = entry_curvature_[e] * direction.table[e];
  }
  const Problem::Run* runs = problem_->runs.data();
  const double* curvatures = run_curvature_.data();
  add_rows({y, product.table.data(), nullptr, nullptr}, [&](std::size_t part, Sums into) {
    const auto add = [=](std::size_t i) {
      const Problem::Run run = runs[i];
      const double weighted = curvatures[i] * (x[run.hi] - x[run.lo]);
      into.nodes[run.hi] += weighted;
      into.nodes[run.lo] -= weighted;
    };
    each_run(part, add, [=](Index node) { prefetch(x + node), prefetch(into.nodes + node); });
    mixtures_[part].multiply(point_->table.data(), direction, into);
  });
  y[0] = y[n] = 0;
  if (!truncated()) return;
  limits_->curvature_product(direction, limits_product_);
  each(*team_, n, [=, limits = limits_product_.cdf.data()](std::size_t j) { y[j] -= limits[j]; });
}

template <class Remainder>
double Likelihood::terms_remainder(const Direction& step, const double* mass_step,
                                   double length) const {
  const Problem& problem = *problem_;
  const std::size_t n = problem.n_cells;
  // A term without weight is given a change of zero, whatever happens to its probability.
  const auto term = [=](double weight, double change, double probability) {
    return weight * Remainder()(length * change * weight / (probability * weight + kTiny));
  };
  const double *x = step.cdf.data(), *mass = point_->mass.data(), *single = problem.single.data();
  const double *below = problem.below.data(), *above = problem.above.data();
  const Prefix *prefix = prefix_.data(), top = prefix[n];
  double sum = sum_of(*team_, n, [=](std::size_t j) {
    return term(single[j], mass_step[j], mass[j]) + term(below[j], x[j], prefix[j].sum) +
           term(above[j], -x[j], between(prefix[j], top));
  });
  for (std::size_t e = 0; e < step.table.size(); ++e) {
    sum += term(problem.entry_weight[e], step.table[e], point_->table[e]);
  }
  const Problem::Run* runs = problem.runs.data();
  const double* inverses = run_inverse_.data();
  sum += sum_of(*team_, problem.runs.size(), [=](std::size_t i) {
    return runs[i].weight * Remainder()(length * (x[runs[i].hi] - x[runs[i].lo]) * inverses[i]);
  });
  if (problem.mixtures.empty()) return sum;
  return sum + sum_over_parts([&](std::size_t part) {
           return mixtures_[part].remainder<Remainder>(point_->table.data(), step, length);
         });
}

double Likelihood::remainder(const Direction& step, const double* mass_step, double length) const {
  if (!truncated()) return terms_remainder<LogRemainder::Bound>(step, mass_step, length);
  return terms_remainder<LogRemainder::Accurate>(step, mass_step, length) -
         limits_->terms_remainder<LogRemainder::Accurate>(step, mass_step, length);
}

}  // namespace recallsurv
