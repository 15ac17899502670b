#include "semiparametric/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "npmle/terms.hpp"

namespace recallsurv::semiparametric {
namespace {

constexpr std::size_t kBlock = Design::kBlock;
// Few parts take turns along the rows, since some kinds of row cost more than others.
constexpr std::size_t kMinTurns = 32, kBlocksBetweenChecks = 256;
// Beyond this log of a risk or of the baseline, their products are taken in logs.
constexpr double kMaxPlainLog = 200;
constexpr double kMaxLog = 600;                // survival is 0 long before a hazard of this log
constexpr std::size_t kCachedCells = 1 << 14;  // among more, rows ask for their nodes in advance

// exp(x) - 1 for small x. The library's expm1 takes several times as long as its exp.
constexpr double kSmall = 0.03;
double small_expm1(double x) {
  const double square = x * x;
  return x + square * ((1.0 / 2 + x * (1.0 / 6)) +
                       square * ((1.0 / 24 + x * (1.0 / 120)) +
                                 square * (1.0 / 720 + x * (1.0 / 5040) + square * (1.0 / 40320))));
}

}  // namespace

// One row's terms at the last point evaluated.
class Likelihood::Row {
 public:
  Row(const Likelihood& owner, std::size_t first, std::size_t size)
      : first(first),
        size(size),
        owner_(owner),
        cuts_(owner.cohort_.cuts.data() + first),
        terms_(owner.terms_.data() + first) {}
  Row(const Likelihood& owner, std::size_t i)
      : Row(owner, owner.cohort_.first_cut(i),
            owner.cohort_.first_cut(i + 1) - owner.cohort_.first_cut(i)) {}

  Index node(std::size_t j) const { return owner_.working_[cuts_[j].node]; }
  double density(std::size_t j) const { return terms_[j].density; }
  double log_derivative(std::size_t j) const { return terms_[j].log_derivative; }
  double derivative(std::size_t j) const {
    const double* table = owner_.table_.data();
    const double before = j > 0 ? table[cuts_[j - 1].entry] : 0;
    return (before - (j + 1 < size ? table[cuts_[j].entry] : 0)) * density(j);
  }
  // The directional derivative along a vector of the nodes.
  double along(const double* x) const {
    double sum = 0;
    for (std::size_t j = 0; j < size; ++j) sum += derivative(j) * x[node(j)];
    return sum;
  }

  // The pieces whose entry is estimated, each with its place among the other parameters.
  std::size_t estimated() const {
    return !owner_.estimated_ || cuts_[0].entry + 1 == owner_.table_.size() ? 0 : size - 1;
  }
  std::size_t other(std::size_t l) const { return owner_.model_.columns.size() + cuts_[l].entry; }
  double piece_score(std::size_t l) const {
    const std::size_t plain = 2 * owner_.cohort_.n_plain;
    return first < plain ? 1 / owner_.table_[cuts_[l].entry]
                         : owner_.piece_scores_[first - plain + l];
  }

  const std::size_t first, size;  // its cuts

 private:
  const Likelihood& owner_;
  const Cohort::Cut* cuts_;
  const Term* terms_;
};

// Calls task(begin, end, whether the rows are plain) on the blocks of one part of the rows.
template <class Task>
void Likelihood::each_block(std::size_t part, std::size_t parts, Team& team, Task task) const {
  const std::size_t n_plain = cohort_.n_plain, n = cohort_.size();
  const Partition turns(n, parts > 1 ? std::max(parts, kMinTurns) : 1);
  for (std::size_t turn = part, count = 0; turn < turns.size(); turn += parts) {
    for (std::size_t begin = turns.begin(turn), last = turns.end(turn), end; begin < last;
         begin = end) {
      if (++count % kBlocksBetweenChecks == 0) team.checkpoint();
      end = std::min({begin + kBlock, last, begin < n_plain ? n_plain : n});
      begin < n_plain ? task(begin, end, std::true_type{}) : task(begin, end, std::false_type{});
    }
  }
}

// The working node of a node is the number of working cells before it.
void Likelihood::use_cells(const Buffer<Index>& cells, Team& team) {
  top_ = static_cast<Index>(cells.size());
  Index* working = renew(working_, cohort_.n_cells() + 1);
  working[0] = 0;
  const Index *first = cells.data(), *last = first + top_;
  each_part(team, Partition(cohort_.n_cells()),
            [=](std::size_t, std::size_t begin, std::size_t end) {
              const Index* cell = std::lower_bound(first, last, begin);
              auto count = static_cast<Index>(cell - first);
              std::fill(working + begin + 1, working + end + 1, 0);
              for (; cell != last && *cell < end; ++cell) working[*cell + 1] = 1;
              for (std::size_t j = begin; j < end; ++j) working[j + 1] = count += working[j + 1];
            });
}

void Likelihood::accumulate(const Point& point) {
  Cumulative* cumulative = renew(cumulative_, top_ + 1);
  const auto sum_up = [&](auto gain_of) {
    Cumulative last = cumulative[1];
    for (Index k = 1; k + 1 < top_; ++k) {
      const double gain = gain_of(last.sum, point.increment[k]);
      const double sum = last.sum + gain, taken = sum - last.sum;
      cumulative[k + 1] = last = {sum, last.error + ((last.sum - (sum - taken)) + (gain - taken))};
    }
    return last.sum;
  };
  cumulative[0] = {0, 0};
  cumulative[1] = {std::exp(point.base), 0};
  const double highest = sum_up([](double sum, double increment) {
    return sum * (increment < kSmall ? small_expm1(increment) : std::expm1(increment));
  });
  const double beyond = model_.odds ? 4 : 1.5;
  trial_[0] = top_ > 1 ? cumulative[1].sum / 4 : 0.25;
  trial_[1] = top_ > 1 ? highest * beyond : 1;
  in_logs_ = !(point.base > -kMaxPlainLog && std::log(highest) < kMaxPlainLog &&
               cohort_.design.predictor_bound(point.coefficients) < kMaxPlainLog);
  if (in_logs_) {
    cumulative[0] = {-kInf, 0};
    cumulative[1] = {point.base, 0};
    const double highest_log = sum_up([](double, double increment) { return increment; });
    trial_[0] = (top_ > 1 ? point.base : 0) - std::log(4.0);
    trial_[1] = top_ > 1 ? highest_log + std::log(beyond) : 0;
  }
  cumulative[top_] = {kInf, 0};
}

// `work` holds each row's relative risk, on the scale of `cumulative_`, and gets the row's weighted
// derivative in its linear predictor. Survival is relative to the row's first cut, so that it
// underflows no sooner than it must.
template <bool kOdds, bool kPlain, bool kLogs>
double Likelihood::add_rows(std::size_t begin, std::size_t end, double* work, double* node_gradient,
                            double* table_gradient) {
  const Cumulative* cumulative = cumulative_.data();
  const double* table = table_.data();
  const Index *working = working_.data(), top = top_;
  const auto last_node = static_cast<Index>(cohort_.n_cells());
  const bool estimated = estimated_, delayed = !cohort_.entered.empty();
  const double trial_below = trial_[0], trial_above = trial_[1];
  double value = 0;
  LogSum logs;
  const auto between = [&](Index a, Index b) {
    return (cumulative[b].sum - cumulative[a].sum) + (cumulative[b].error - cumulative[a].error);
  };
  for (std::size_t i = begin; i < end; ++i) {
    const std::size_t first = kPlain ? 2 * i : cohort_.first_cut(i);
    const std::size_t size = kPlain ? 2 : cohort_.first_cut(i + 1) - first;
    const Cohort::Cut* cuts = cohort_.cuts.data() + first;
    Term* terms = terms_.data() + first;
    for (std::size_t j = 0; j < size && last_node > kCachedCells; ++j) {
      if (first + j + 2 * kLookAhead >= cohort_.cuts.size()) break;
      prefetch(working + cuts[j + 2 * kLookAhead].node);
      prefetch(cumulative + working[cuts[j + kLookAhead].node]);
      prefetch(node_gradient + cuts[j + kLookAhead].node);
    }
    double lone = 0, *piece_scores =
                         kPlain || !estimated ? &lone : &piece_scores_[first - 2 * cohort_.n_plain];
    const double risk = work[i - begin], weight = cohort_.weight(i);
    const Index start = working[cuts[0].node];
    // The row's cumulative hazard or odds at a value of the baseline, and its gain between nodes.
    const auto times_risk = [=](double baseline) {
      return kLogs ? std::exp(std::min(risk + baseline, kMaxLog)) : risk * baseline;
    };
    const auto gain_between = [&](Index a, Index b) {
      if (!kLogs) return risk * between(a, b);
      return a == b ? 0 : times_risk(cumulative[b].sum) * -std::expm1(-between(a, b));
    };
    if (start == top || (kLogs && risk + cumulative[start].sum > kMaxLog)) return -kInf;

    double u = times_risk(cumulative[start].sum), left = kOdds ? 1 / (1 + u) : 1;
    const double first_left = left;
    double survival = 1, chance = 0;
    const auto term = [&] {
      const double hazard = u * left;
      return Term{survival * hazard, left - hazard};
    };
    terms[0] = term();
    for (Index j = 1, a = start; j < size; ++j) {
      const Index b = working[cuts[j].node];
      double within = survival;
      if (b == top) {
        survival = 0;
        terms[j] = {0, 0};
      } else {
        const double gain = gain_between(a, b);
        u += gain;
        if (kOdds) {
          const double next = 1 / (1 + u);
          within *= gain * next;
          survival *= (1 + times_risk(cumulative[a].sum)) * next;
          left = next;
        } else if (gain < kSmall) {
          within *= -small_expm1(-gain);
          survival -= within;
        } else {
          survival *= std::exp(-gain);
          within -= survival;
        }
        terms[j] = term();
      }
      chance += table[cuts[j - 1].entry] * within;
      if (estimated) piece_scores[j - 1] = within;
      a = b;
    }

    const double inverse = 1 / chance;
    double derivative = 0, before = 0;
    for (std::size_t j = 0; j < size; ++j) {
      const Index node = cuts[j].node;
      const double after = j + 1 < size ? table[cuts[j].entry] : 0;
      const double jump = weight * (before - after) * inverse;
      double own = jump * terms[j].density;
      derivative += own;
      terms[j].density *= inverse;
      before = after;
      if (estimated && j + 1 < size) {
        table_gradient[cuts[j].entry] += weight * (piece_scores[j] *= inverse);
      }
      if (node == 0 || node == last_node) continue;
      if (working[node] == 0) {
        own = jump * times_risk(trial_below);
      } else if (working[node] == top) {
        own =
            -jump * (kOdds ? 1 / (first_left * (1 + times_risk(trial_above)))
                           : std::exp(times_risk(cumulative[start].sum) - times_risk(trial_above)));
      }
      node_gradient[node] += own;
    }

    Index entered = 0;
    double at_entry = 1;
    if (delayed) {
      entered = working[cohort_.entered[i]];
      const double before_entry = times_risk(cumulative[entered].sum);
      at_entry = kOdds ? 1 + before_entry : 1;
      const double hazard = before_entry / at_entry;
      entries_[i] = {hazard, -hazard / at_entry};
      derivative += weight * hazard;
      node_gradient[cohort_.entered[i]] +=
          weight * (entered > 0 ? hazard : times_risk(trial_below));
    }
    logs.add(weight, kOdds ? chance * first_left * at_entry : chance);
    if (!kOdds) value -= weight * gain_between(entered, start);
    work[i - begin] = derivative;
  }
  return value + logs.total();
}

double Likelihood::evaluate(const Point& point, Team& team) {
  const std::size_t p = model_.columns.size(), n_nodes = cohort_.n_cells() + 1;
  accumulate(point);
  table_ = point.table;
  other_gradient_.assign(p + table_.size(), 0.0);
  assign_zeros(team, node_gradient_, n_nodes);
  renew(terms_, cohort_.cuts.size());
  renew(piece_scores_, estimated_ ? cohort_.cuts.size() - 2 * cohort_.n_plain : 0);
  renew(entries_, cohort_.entered.size());
  double value = 0;
  const PartialSums::Array arrays[] = {{node_gradient_.data(), n_nodes},
                                       {other_gradient_.data(), other_gradient_.size()},
                                       {&value, 1}};
  const std::size_t parts = PartialSums::count_parts(pass_work(), n_nodes + other_gradient_.size());
  partial_sums_.add(team, parts, arrays, [&](std::size_t part, const auto& sums) {
    double own = 0;
    each_block(part, parts, team, [&](std::size_t begin, std::size_t end, auto plain) {
      if (!std::isfinite(own)) return;
      const std::size_t n = end - begin;
      double work[kBlock] = {};
      cohort_.design.add_product(begin, n, point.coefficients.data(), work);
      for (std::size_t i = 0; i < n && !in_logs_; ++i) work[i] = std::exp(work[i]);
      using Plain = decltype(plain);
      const auto add = in_logs_ ? (model_.odds ? &Likelihood::add_rows<true, Plain::value, true>
                                               : &Likelihood::add_rows<false, Plain::value, true>)
                                : (model_.odds ? &Likelihood::add_rows<true, Plain::value, false>
                                               : &Likelihood::add_rows<false, Plain::value, false>);
      own += (this->*add)(begin, end, work, sums[0], sums[1] + p);
      cohort_.design.add_transposed(begin, n, work, sums[1]);
    });
    *sums[2] += own;
  });
  const bool finite = std::all_of(other_gradient_.begin(), other_gradient_.end(),
                                  [](double derivative) { return std::isfinite(derivative); });
  return finite && value < kInf ? value : -kInf;
}

// A row's linear predictor moves all its nodes alike, so the row sums of its Hessian are both its
// diagonal terms and its curvature with the coefficients. `work` gets their total.
template <bool kPlain>
void Likelihood::add_curvature(std::size_t begin, std::size_t end, const Curvature& curvature,
                               const Curvature::Sums sums, double* work) const {
  const Design& design = cohort_.design;
  const Buffer<Cohort::Cut>& cuts = cohort_.cuts;
  const std::size_t n_columns = kPlain ? design.entries_per_row() : curvature.width();
  const bool far_apart = top_ > kCachedCells / 4;
  struct End {
    Index node;
    double derivative;
  };
  End pair[2];
  std::vector<End> run(kPlain ? 0 : model_.table.pieces() + 1);
  End* const ends = kPlain ? pair : run.data();
  for (std::size_t i = begin; i < end; ++i) {
    const Row row = kPlain ? Row(*this, 2 * i, 2) : Row(*this, i);
    const std::size_t size = kPlain ? 2 : row.size;
    for (std::size_t j = 0; j < size && far_apart; ++j) {
      const std::size_t ahead = row.first + j + kLookAhead;
      if (ahead + kLookAhead >= cuts.size()) break;
      prefetch(&working_[cuts[ahead + kLookAhead].node]);
      const Index node = working_[cuts[ahead].node];
      prefetch(&sums.diagonal(node));
      for (std::size_t c = 0; c < n_columns; c += 8) prefetch(sums.border(node) + c);
      prefetch(sums.border(node) + n_columns);
    }
    const double weight = cohort_.weight(i);
    double total = 0, derivative = 0;
    const auto add = [&](Index node, double own) {
      sums.diagonal(node) += own;
      double* border = sums.border(node);
      design.each_entry(i, [=](std::size_t c, double x) { border[c] += own * x; });
      total += own;
    };
    for (std::size_t j = 0; j < size; ++j) {
      ends[j] = {row.node(j), row.derivative(j)};
      derivative += ends[j].derivative;
    }
    for (std::size_t j = 0; j < size; ++j) {
      const double own = weight * ends[j].derivative;
      if (own == 0) continue;
      add(ends[j].node, own * (derivative - row.log_derivative(j)));
      for (std::size_t k = 0; k < j; ++k) {
        const double edge = -own * ends[k].derivative;
        if (edge == 0 || ends[k].node == ends[j].node) continue;
        sums.add_edge(ends[k].node, ends[j].node, edge);
      }
    }
    if (!entries_.empty()) add(working_[cohort_.entered[i]], weight * entries_[i].curvature);
    work[i - begin] = total;

    for (std::size_t l = 0; l < row.estimated(); ++l) {
      const std::size_t e = row.other(l);
      const double piece_score = weight * row.piece_score(l);
      // Later pieces are of less elapsed time, and so come first in the table.
      for (std::size_t k = 0; k <= l; ++k)
        sums.corner(row.other(k))[e] += piece_score * row.piece_score(k);
      if (kPlain) break;  // a lone factor has no curvature with anything else
      const std::size_t column = curvature.column(e);
      for (std::size_t j = 0; j < size; ++j) {
        sums.border(ends[j].node)[column] += piece_score * ends[j].derivative;
      }
      const double from = weight * row.density(l), to = weight * row.density(l + 1);
      sums.border(ends[l].node)[column] += from;
      sums.border(ends[l + 1].node)[column] -= to;
      const double with_risk = piece_score * derivative + (from - to);
      design.each_entry(i, [&](std::size_t c, double x) { sums.corner(e)[c] += with_risk * x; });
    }
    if (ends[size - 1].node == ends[0].node + 1) sums.require(ends[0].node);
  }
}

void Likelihood::find_curvature(Curvature& curvature, Team& team) const {
  const auto add_part = [&](std::size_t part, std::size_t parts, Curvature::Sums sums) {
    each_block(part, parts, team, [&](std::size_t begin, std::size_t end, auto plain) {
      double work[kBlock];
      add_curvature<decltype(plain)::value>(begin, end, curvature, sums, work);
      cohort_.design.add_gram(begin, end - begin, work, sums.corner(0), model_.n_others());
    });
  };
  curvature.assemble(top_, model_, cohort_, pass_work(), team, add_part);
}

// The shape must move with the nodes. Were it fixed, the step at each exact time could offset the
// effect on its own row, and the information would come out too small.
Effects Likelihood::find_effects(const Shape& shape, Team& team) {
  const Vector& profile = shape.value;
  const std::size_t p = model_.columns.size(), n_nodes = top_ + 1;
  const std::size_t n_parameters = n_nodes + model_.n_others();
  const Design& design = cohort_.design;
  Effects effects{std::vector<double>(p), std::vector<double>(p * p), std::vector<Vector>(p)};
  Buffer<double> crossed;                   // a row for each parameter
  std::vector<double> shape_scores(2 * p);  // the gradients for the shapes s' and s s'
  const PartialSums::Array arrays[] = {
      {effects.gradient.data(), p},
      {effects.curvature.data(), p * p},
      {assign_zeros(team, crossed, n_parameters * p), n_parameters * p},
      {shape_scores.data(), 2 * p}};
  const auto add_block = [&](std::size_t begin, std::size_t end, const auto& sums) {
    double gradient[kBlock], with_risk[kBlock], with_self[kBlock];
    double by_derivative[kBlock] = {}, by_product[kBlock] = {};
    for (std::size_t i = begin; i < end; ++i) {
      const Row row(*this, i);
      const double weight = cohort_.weight(i), derivative = row.along(profile.data());
      const auto cross = [&](std::size_t place, double value) {
        design.each_entry(
            i, [=, to = sums[2] + place * p](std::size_t c, double x) { to[c] += value * x; });
      };
      double sum = 0, square = 0;
      const auto add = [&](Index node, double own_derivative, double value) {
        if (own_derivative == 0) return;
        value *= weight;
        const double moved = weight * own_derivative * shape.derivative[node];
        cross(node, value - moved);
        by_derivative[i - begin] += moved;
        by_product[i - begin] += moved * profile[node];
        sum += value;
        square += value * profile[node];
      };
      for (std::size_t j = 0; j < row.size; ++j) {
        add(row.node(j), row.derivative(j),
            row.derivative(j) * (derivative - row.log_derivative(j) * profile[row.node(j)]));
      }
      gradient[i - begin] = weight * derivative;
      if (!entries_.empty()) {
        const Index node = working_[cohort_.entered[i]];
        add(node, entries_[i].derivative, entries_[i].curvature * profile[node]);
        gradient[i - begin] += weight * entries_[i].derivative * profile[node];
      }
      with_risk[i - begin] = sum;
      with_self[i - begin] = square;
      for (std::size_t l = 0; row.size > 2 && l < row.estimated(); ++l) {
        const double ends =
            row.density(l) * profile[row.node(l)] - row.density(l + 1) * profile[row.node(l + 1)];
        cross(n_nodes + row.other(l), weight * (row.piece_score(l) * derivative + ends));
      }
    }
    design.add_transposed(begin, end - begin, gradient, sums[0]);
    design.add_transposed(begin, end - begin, by_derivative, sums[3]);
    design.add_transposed(begin, end - begin, by_product, sums[3] + p);
    design.add_gram(begin, end - begin, with_self, sums[1], p);
    design.add_gram(begin, end - begin, with_risk, sums[2] + n_nodes * p, p);
  };
  const std::size_t parts = PartialSums::count_parts(pass_work(), (n_parameters + p) * p);
  partial_sums_.add(team, parts, arrays, [&](std::size_t part, const auto& sums) {
    each_block(part, parts, team,
               [&](std::size_t begin, std::size_t end, auto) { add_block(begin, end, sums); });
  });
  for (double* matrix : {effects.curvature.data(), crossed.data() + n_nodes * p}) {
    for (std::size_t c = 0; c < p; ++c) {
      for (std::size_t d = 0; d < c; ++d) matrix[d * p + c] = matrix[c * p + d];
    }
  }
  // The shape s is a function of the baseline at the columns' centres. Where a column is stored
  // without its centre, the directions move that baseline, which adds these second derivatives.
  const std::vector<double>& centers = design.centers();
  for (std::size_t c = 0; c < p; ++c) {
    for (std::size_t d = 0; d < p; ++d) {
      effects.curvature[c * p + d] -=
          shape_scores[p + c] * centers[d] + shape_scores[p + d] * centers[c];
      crossed[(n_nodes + d) * p + c] -= shape_scores[c] * centers[d];
    }
  }
  for (std::size_t c = 0; c < p; ++c) {
    each(team, n_parameters,
         [=, to = renew(effects.crossed[c], n_parameters), from = &crossed[c]](std::size_t k) {
           to[k] = from[k * p];
         });
  }
  return effects;
}

void Likelihood::find_scores(const Vector& profile, const std::vector<Vector>& nuisance,
                             double* scores, Team& team) const {
  const std::size_t p = model_.columns.size(), n_nodes = top_ + 1;
  const Vector ones(n_nodes, 1.0);
  const auto write_block = [&](std::size_t begin, std::size_t end, auto) {
    for (std::size_t i = begin; i < end; ++i) {
      const Row row(*this, i);
      const auto along = [&](const Vector& x) {
        const double own = row.along(x.data());
        return entries_.empty() ? own
                                : own + entries_[i].derivative * x[working_[cohort_.entered[i]]];
      };
      const double effect = along(profile), risk = along(ones);
      if (i + kLookAhead < cohort_.size()) prefetch(scores + cohort_.row[i + kLookAhead] * p);
      double* own = scores + cohort_.row[i] * p;
      for (std::size_t c = 0; c < p; ++c) {
        const double* others = nuisance[c].data() + n_nodes;
        double score = -along(nuisance[c]);
        cohort_.design.each_entry(i,
                                  [&](std::size_t d, double x) { score -= risk * x * others[d]; });
        for (std::size_t l = 0; l < row.estimated(); ++l) {
          score -= row.piece_score(l) * others[row.other(l)];
        }
        own[c] = score;
      }
      cohort_.design.each_entry(i, [&](std::size_t c, double x) { own[c] += effect * x; });
    }
  };
  const std::size_t parts = count_parts(pass_work());
  team.run(parts,
           [&](std::size_t part, std::size_t) { each_block(part, parts, team, write_block); });
}

}  // namespace recallsurv::semiparametric
