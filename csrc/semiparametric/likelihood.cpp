#include "semiparametric/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "base/linear.hpp"

namespace recallsurv::semiparametric {
namespace {

constexpr std::size_t kBlock = 256;  // rows, whose columns stay in the nearest cache
constexpr std::size_t kBlocksBetweenChecks = 256;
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

// Calls task(begin, end, whether the rows are plain).
template <class Task>
void Likelihood::each_block(Team& team, Task task) const {
  const std::size_t n_plain = cohort_.n_plain, n = cohort_.size();
  for (std::size_t begin = 0, end, count = 0; begin < n; begin = end) {
    if (++count % kBlocksBetweenChecks == 0) team.checkpoint();
    end = std::min(begin + kBlock, begin < n_plain ? n_plain : n);
    begin < n_plain ? task(begin, end, std::true_type{}) : task(begin, end, std::false_type{});
  }
}

void Likelihood::use_cells(const Buffer<Index>& cells) {
  top_ = static_cast<Index>(cells.size());
  Index* node = renew(working_, cohort_.n_cells() + 1);
  for (Index k = 0; k < top_; ++k) {
    Index* const end = working_.data() + cells[k] + 1;
    std::fill(node, end, k);
    node = end;
  }
  std::fill(node, working_.data() + working_.size(), top_);
}

void Likelihood::accumulate(const Point& point) {
  Cumulative* cumulative = renew(cumulative_, top_ + 1);
  cumulative[0] = {0, 0};
  cumulative[1] = {std::exp(point.base), 0};
  for (Index k = 1; k + 1 < top_; ++k) {
    const Cumulative last = cumulative[k];
    const double increment = point.increment[k];
    const double gain =
        last.sum * (increment < kSmall ? small_expm1(increment) : std::expm1(increment));
    const double sum = last.sum + gain, taken = sum - last.sum;
    cumulative[k + 1] = {sum, last.error + ((last.sum - (sum - taken)) + (gain - taken))};
  }
  trial_below_ = top_ > 1 ? cumulative[1].sum / 4 : 0.25;
  trial_above_ = top_ > 1 ? cumulative[top_ - 1].sum * (model_.odds ? 4 : 1.5) : 1;
  cumulative[top_] = {kInf, 0};
}

// `work` holds each row's relative risk, and gets the row's weighted derivative in the log of that.
// Survival is relative to the row's first cut, so that it underflows no sooner than it must.
template <bool kOdds, bool kPlain>
double Likelihood::add_rows(std::size_t begin, std::size_t end, double* work) {
  const Cumulative* cumulative = cumulative_.data();
  const double* table = table_.data();
  const Index *working = working_.data(), top = top_;
  const auto last_node = static_cast<Index>(cohort_.n_cells());
  const bool estimated = estimated_, delayed = !cohort_.entered.empty();
  double *node_gradient = node_gradient_.data(), value = 0;
  double* table_gradient = other_gradient_.data() + model_.columns.size();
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
    if (start == top) return -kInf;

    double u = risk * cumulative[start].sum, left = kOdds ? 1 / (1 + u) : 1;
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
        const double gain = risk * between(a, b);
        u += gain;
        if (kOdds) {
          const double next = 1 / (1 + u);
          within *= gain * next;
          survival *= (1 + risk * cumulative[a].sum) * next;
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
        own = jump * risk * trial_below_;
      } else if (working[node] == top) {
        own = -jump * (kOdds ? 1 / (first_left * (1 + risk * trial_above_))
                             : std::exp(risk * (cumulative[start].sum - trial_above_)));
      }
      node_gradient[node] += own;
    }

    Index entered = 0;
    double at_entry = 1;
    if (delayed) {
      entered = working[cohort_.entered[i]];
      const double before_entry = risk * cumulative[entered].sum;
      at_entry = kOdds ? 1 + before_entry : 1;
      const double hazard = before_entry / at_entry;
      entries_[i] = {hazard, -hazard / at_entry};
      derivative += weight * hazard;
      node_gradient[cohort_.entered[i]] += weight * (entered > 0 ? hazard : risk * trial_below_);
    }
    value +=
        weight * (kOdds ? std::log(chance * first_left * at_entry)
                        : (chance == 1 ? 0 : std::log(chance)) - risk * between(entered, start));
    work[i - begin] = derivative;
  }
  return value;
}

double Likelihood::evaluate(const Point& point, Team& team) {
  const std::size_t p = model_.columns.size(), n_nodes = cohort_.n_cells() + 1;
  accumulate(point);
  table_ = point.table;
  other_gradient_.assign(p + table_.size(), 0.0);
  std::fill_n(renew(node_gradient_, n_nodes), n_nodes, 0.0);
  renew(terms_, cohort_.cuts.size());
  renew(piece_scores_, estimated_ ? cohort_.cuts.size() - 2 * cohort_.n_plain : 0);
  renew(entries_, cohort_.entered.size());
  double value = 0;
  each_block(team, [&](std::size_t begin, std::size_t end, auto plain) {
    if (!std::isfinite(value)) return;
    const std::size_t n = end - begin;
    double work[kBlock] = {};
    for (std::size_t c = 0; c < p; ++c) {
      const double *x = cohort_.column(c) + begin, coefficient = point.coefficients[c];
      for (std::size_t i = 0; i < n; ++i) work[i] += coefficient * x[i];
    }
    for (std::size_t i = 0; i < n; ++i) work[i] = std::exp(work[i]);
    constexpr bool kPlain = decltype(plain)::value;
    value += model_.odds ? add_rows<true, kPlain>(begin, end, work)
                         : add_rows<false, kPlain>(begin, end, work);
    for (std::size_t c = 0; c < p; ++c)
      other_gradient_[c] += dot(cohort_.column(c) + begin, work, n);
  });
  const bool finite = std::all_of(other_gradient_.begin(), other_gradient_.end(),
                                  [](double derivative) { return std::isfinite(derivative); });
  return finite && value < kInf ? value : -kInf;
}

// A row's linear predictor moves all its nodes alike, so the row sums of its Hessian are both its
// diagonal terms and its curvature with the coefficients. `work` gets their total.
template <bool kPlain>
void Likelihood::add_curvature(std::size_t begin, std::size_t end, Curvature& curvature,
                               std::uint8_t* required, double* work) const {
  const std::size_t p = model_.columns.size(), n = cohort_.size();
  const Buffer<Cohort::Cut>& cuts = cohort_.cuts;
  const std::size_t n_columns = kPlain ? p : curvature.width();
  const bool far_apart = cohort_.n_cells() > kCachedCells;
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
      prefetch(&curvature.diagonal(node));
      for (std::size_t c = 0; c < n_columns; c += 8) prefetch(curvature.border(node) + c);
      prefetch(curvature.border(node) + n_columns);
    }
    const double weight = cohort_.weight(i), *x = cohort_.design.data() + (p ? i : 0);
    double total = 0, derivative = 0;
    const auto add = [&](Index node, double own) {
      curvature.diagonal(node) += own;
      double* border = curvature.border(node);
      for (std::size_t c = 0; c < p; ++c) border[c] += own * x[c * n];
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
        curvature.add_edge(ends[k].node, ends[j].node, edge);
      }
    }
    if (!entries_.empty()) add(working_[cohort_.entered[i]], weight * entries_[i].curvature);
    work[i - begin] = total;

    for (std::size_t l = 0; l < row.estimated(); ++l) {
      const std::size_t e = row.other(l);
      const double piece_score = weight * row.piece_score(l);
      // Later pieces are of less elapsed time, and so come first in the table.
      for (std::size_t k = 0; k <= l; ++k)
        curvature.corner(row.other(k), e) += piece_score * row.piece_score(k);
      if (kPlain) break;  // a lone factor has no curvature with anything else
      const std::size_t column = curvature.column(e);
      for (std::size_t j = 0; j < size; ++j) {
        curvature.border(ends[j].node)[column] += piece_score * ends[j].derivative;
      }
      const double from = weight * row.density(l), to = weight * row.density(l + 1);
      curvature.border(ends[l].node)[column] += from;
      curvature.border(ends[l + 1].node)[column] -= to;
      const double with_risk = piece_score * derivative + (from - to);
      for (std::size_t c = 0; c < p; ++c) curvature.corner(e, c) += with_risk * x[c * n];
    }
    if (ends[size - 1].node == ends[0].node + 1) required[ends[0].node] = 1;
  }
}

void Likelihood::find_curvature(Curvature& curvature, Buffer<std::uint8_t>& required,
                                Team& team) const {
  curvature.clear(top_, model_, cohort_);
  std::fill_n(renew(required, top_), top_, 0);
  each_block(team, [&](std::size_t begin, std::size_t end, auto plain) {
    double work[kBlock], scaled[kBlock];
    add_curvature<decltype(plain)::value>(begin, end, curvature, required.data(), work);
    for (std::size_t c = 0; c < model_.columns.size(); ++c) {
      const double* x = cohort_.column(c) + begin;
      for (std::size_t i = 0; i < end - begin; ++i) scaled[i] = work[i] * x[i];
      for (std::size_t d = 0; d <= c; ++d) {
        curvature.corner(c, d) += dot(scaled, cohort_.column(d) + begin, end - begin);
      }
    }
  });
  curvature.finish();
}

// The shape must move with the nodes. Were it fixed, the step at each exact time could offset the
// effect on its own row, and the information would come out too small.
Effects Likelihood::find_effects(const Shape& shape, Team& team) const {
  const Vector& profile = shape.value;
  const std::size_t p = model_.columns.size(), n_nodes = top_ + 1;
  Effects effects{std::vector<double>(p), std::vector<double>(p * p),
                  std::vector<Vector>(p, Vector(n_nodes + model_.n_others(), 0.0))};
  each_block(team, [&](std::size_t begin, std::size_t end, auto) {
    double gradient[kBlock], with_risk[kBlock], with_self[kBlock], scaled[kBlock];
    const std::size_t n = end - begin;
    for (std::size_t i = begin; i < end; ++i) {
      const Row row(*this, i);
      const double weight = cohort_.weight(i), derivative = row.along(profile.data());
      const auto cross = [&](std::size_t place, double value) {
        for (std::size_t c = 0; c < p; ++c)
          effects.crossed[c][place] += value * cohort_.column(c)[i];
      };
      double sum = 0, square = 0;
      const auto add = [&](Index node, double own_slope, double value) {
        if (own_slope == 0) return;
        value *= weight;
        cross(node, value - weight * own_slope * shape.derivative[node]);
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
    for (std::size_t c = 0; c < p; ++c) {
      const double* x = cohort_.column(c) + begin;
      effects.gradient[c] += dot(gradient, x, n);
      const auto add_products = [&](const double* values, double* to) {
        for (std::size_t i = 0; i < n; ++i) scaled[i] = values[i] * x[i];
        for (std::size_t d = 0; d < p; ++d) to[d] += dot(scaled, cohort_.column(d) + begin, n);
      };
      add_products(with_self, &effects.curvature[c * p]);
      add_products(with_risk, &effects.crossed[c][n_nodes]);
    }
  });
  return effects;
}

void Likelihood::find_scores(const Vector& profile, const std::vector<Vector>& nuisance,
                             double* scores, Team& team) const {
  const std::size_t p = model_.columns.size(), n_nodes = top_ + 1;
  const Vector ones(n_nodes, 1.0);
  each_block(team, [&](std::size_t begin, std::size_t end, auto) {
    for (std::size_t i = begin; i < end; ++i) {
      const Row row(*this, i);
      const auto along = [&](const Vector& x) {
        const double own = row.along(x.data());
        return entries_.empty() ? own
                                : own + entries_[i].derivative * x[working_[cohort_.entered[i]]];
      };
      const double effect = along(profile), risk = along(ones);
      for (std::size_t c = 0; c < p; ++c) {
        const double* others = nuisance[c].data() + n_nodes;
        double score = effect * cohort_.column(c)[i] - along(nuisance[c]);
        for (std::size_t d = 0; d < p; ++d) score -= risk * cohort_.column(d)[i] * others[d];
        for (std::size_t l = 0; l < row.estimated(); ++l) {
          score -= row.piece_score(l) * others[row.other(l)];
        }
        scores[cohort_.row[i] * p + c] = score;
      }
    }
  });
}

}  // namespace recallsurv::semiparametric
