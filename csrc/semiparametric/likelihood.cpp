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

// The slopes of one row's log-likelihood in the nodes of its cuts, and what follows from them.
// Minus its Hessian there is slope x slope' - diag(slope x bend).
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
  double bend(std::size_t j) const { return terms_[j].bend; }
  double slope(std::size_t j) const {
    const double* table = owner_.table_.data();
    const double before = j > 0 ? table[cuts_[j - 1].entry] : 0;
    return (before - (j + 1 < size ? table[cuts_[j].entry] : 0)) * density(j);
  }
  // The slope along a vector of the nodes.
  double along(const double* x) const {
    double sum = 0;
    for (std::size_t j = 0; j < size; ++j) sum += slope(j) * x[node(j)];
    return sum;
  }

  // The pieces whose entry is estimated, each with its place among the other parameters.
  std::size_t estimated() const {
    return !owner_.estimated_ || cuts_[0].entry + 1 == owner_.table_.size() ? 0 : size - 1;
  }
  std::size_t other(std::size_t l) const { return owner_.model_.columns.size() + cuts_[l].entry; }
  double share(std::size_t l) const {
    const std::size_t plain = 2 * owner_.cohort_.n_plain;
    return first < plain ? 1 / owner_.table_[cuts_[l].entry] : owner_.shares_[first - plain + l];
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
  Level* levels = renew(levels_, top_ + 1);
  levels[0] = {0, 0};
  levels[1] = {std::exp(point.base), 0};
  for (Index k = 1; k + 1 < top_; ++k) {
    const Level last = levels[k];
    const double rise = point.rise[k];
    const double gain = last.sum * (rise < kSmall ? small_expm1(rise) : std::expm1(rise));
    const double sum = last.sum + gain, taken = sum - last.sum;
    levels[k + 1] = {sum, last.error + ((last.sum - (sum - taken)) + (gain - taken))};
  }
  probe_below_ = top_ > 1 ? levels[1].sum / 4 : 0.25;
  probe_above_ = top_ > 1 ? levels[top_ - 1].sum * (model_.odds ? 4 : 1.5) : 1;
  levels[top_] = {kInf, 0};
}

// `work` brings each row's relative risk, and takes away its weighted slope in the log of that.
// Survival is reckoned from the row's first cut, so that it underflows no sooner than it must.
template <bool kOdds, bool kPlain>
double Likelihood::add_rows(std::size_t begin, std::size_t end, double* work) {
  const Level* levels = levels_.data();
  const double* table = table_.data();
  const Index *working = working_.data(), top = top_;
  const auto last_node = static_cast<Index>(cohort_.n_cells());
  const bool estimated = estimated_, delayed = !cohort_.entered.empty();
  double *node_slopes = node_slopes_.data(), value = 0;
  double* table_slopes = other_slopes_.data() + model_.columns.size();
  const auto between = [&](Index a, Index b) {
    return (levels[b].sum - levels[a].sum) + (levels[b].error - levels[a].error);
  };
  for (std::size_t i = begin; i < end; ++i) {
    const std::size_t first = kPlain ? 2 * i : cohort_.first_cut(i);
    const std::size_t size = kPlain ? 2 : cohort_.first_cut(i + 1) - first;
    const Cohort::Cut* cuts = cohort_.cuts.data() + first;
    Term* terms = terms_.data() + first;
    for (std::size_t j = 0; j < size && last_node > kCachedCells; ++j) {
      if (first + j + 2 * kLookAhead >= cohort_.cuts.size()) break;
      prefetch(working + cuts[j + 2 * kLookAhead].node);
      prefetch(levels + working[cuts[j + kLookAhead].node]);
      prefetch(node_slopes + cuts[j + kLookAhead].node);
    }
    double lone = 0, *shares = kPlain || !estimated ? &lone : &shares_[first - 2 * cohort_.n_plain];
    const double risk = work[i - begin], weight = cohort_.weight(i);
    const Index start = working[cuts[0].node];
    if (start == top) return -kInf;

    double u = risk * levels[start].sum, left = kOdds ? 1 / (1 + u) : 1;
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
          survival *= (1 + risk * levels[a].sum) * next;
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
      if (estimated) shares[j - 1] = within;
      a = b;
    }

    const double inverse = 1 / chance;
    double slope = 0, before = 0;
    for (std::size_t j = 0; j < size; ++j) {
      const Index node = cuts[j].node;
      const double after = j + 1 < size ? table[cuts[j].entry] : 0;
      const double jump = weight * (before - after) * inverse;
      double own = jump * terms[j].density;
      slope += own;
      terms[j].density *= inverse;
      before = after;
      if (estimated && j + 1 < size) {
        table_slopes[cuts[j].entry] += weight * (shares[j] *= inverse);
      }
      if (node == 0 || node == last_node) continue;
      if (working[node] == 0) {
        own = jump * risk * probe_below_;
      } else if (working[node] == top) {
        own = -jump * (kOdds ? 1 / (first_left * (1 + risk * probe_above_))
                             : std::exp(risk * (levels[start].sum - probe_above_)));
      }
      node_slopes[node] += own;
    }

    Index entered = 0;
    double at_entry = 1;
    if (delayed) {
      entered = working[cohort_.entered[i]];
      const double before_entry = risk * levels[entered].sum;
      at_entry = kOdds ? 1 + before_entry : 1;
      const double hazard = before_entry / at_entry;
      entries_[i] = {hazard, -hazard / at_entry};
      slope += weight * hazard;
      node_slopes[cohort_.entered[i]] += weight * (entered > 0 ? hazard : risk * probe_below_);
    }
    value +=
        weight * (kOdds ? std::log(chance * first_left * at_entry)
                        : (chance == 1 ? 0 : std::log(chance)) - risk * between(entered, start));
    work[i - begin] = slope;
  }
  return value;
}

double Likelihood::evaluate(const Point& point, Team& team) {
  const std::size_t p = model_.columns.size(), n_nodes = cohort_.n_cells() + 1;
  accumulate(point);
  table_ = point.table;
  other_slopes_.assign(p + table_.size(), 0.0);
  std::fill_n(renew(node_slopes_, n_nodes), n_nodes, 0.0);
  renew(terms_, cohort_.cuts.size());
  renew(shares_, estimated_ ? cohort_.cuts.size() - 2 * cohort_.n_plain : 0);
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
    for (std::size_t c = 0; c < p; ++c) other_slopes_[c] += dot(cohort_.column(c) + begin, work, n);
  });
  const bool finite = std::all_of(other_slopes_.begin(), other_slopes_.end(),
                                  [](double slope) { return std::isfinite(slope); });
  return finite && value < kInf ? value : -kInf;
}

// A row's risk moves all its nodes alike, so the sums of the rows of its Hessian are both what the
// diagonal keeps and its curvature with the coefficients. `work` takes away their total.
template <bool kPlain>
void Likelihood::bend_rows(std::size_t begin, std::size_t end, Curvature& curvature,
                           std::uint8_t* sole, double* work) const {
  const std::size_t p = model_.columns.size(), n = cohort_.size();
  const Buffer<Cohort::Cut>& cuts = cohort_.cuts;
  const std::size_t n_columns = kPlain ? p : curvature.width();
  const bool far_apart = cohort_.n_cells() > kCachedCells;
  struct End {
    Index node;
    double slope;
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
    double total = 0, slope = 0;
    const auto add = [&](Index node, double own) {
      curvature.diagonal(node) += own;
      double* border = curvature.border(node);
      for (std::size_t c = 0; c < p; ++c) border[c] += own * x[c * n];
      total += own;
    };
    for (std::size_t j = 0; j < size; ++j) {
      ends[j] = {row.node(j), row.slope(j)};
      slope += ends[j].slope;
    }
    for (std::size_t j = 0; j < size; ++j) {
      const double own = weight * ends[j].slope;
      if (own == 0) continue;
      add(ends[j].node, own * (slope - row.bend(j)));
      for (std::size_t k = 0; k < j; ++k) {
        const double link = -own * ends[k].slope;
        if (link == 0 || ends[k].node == ends[j].node) continue;
        curvature.link(ends[k].node, ends[j].node, link);
      }
    }
    if (!entries_.empty()) add(working_[cohort_.entered[i]], weight * entries_[i].curvature);
    work[i - begin] = total;

    for (std::size_t l = 0; l < row.estimated(); ++l) {
      const std::size_t e = row.other(l);
      const double share = weight * row.share(l);
      // Later pieces are of less elapsed time, and so come first in the table.
      for (std::size_t k = 0; k <= l; ++k)
        curvature.corner(row.other(k), e) += share * row.share(k);
      if (kPlain) break;  // a lone factor has no curvature with anything else
      const std::size_t column = curvature.column(e);
      for (std::size_t j = 0; j < size; ++j) {
        curvature.border(ends[j].node)[column] += share * ends[j].slope;
      }
      const double from = weight * row.density(l), to = weight * row.density(l + 1);
      curvature.border(ends[l].node)[column] += from;
      curvature.border(ends[l + 1].node)[column] -= to;
      const double with_risk = share * slope + (from - to);
      for (std::size_t c = 0; c < p; ++c) curvature.corner(e, c) += with_risk * x[c * n];
    }
    if (ends[size - 1].node == ends[0].node + 1) sole[ends[0].node] = 1;
  }
}

void Likelihood::find_curvature(Curvature& curvature, Buffer<std::uint8_t>& sole,
                                Team& team) const {
  curvature.clear(top_, model_, cohort_);
  std::fill_n(renew(sole, top_), top_, 0);
  each_block(team, [&](std::size_t begin, std::size_t end, auto plain) {
    double work[kBlock], scaled[kBlock];
    bend_rows<decltype(plain)::value>(begin, end, curvature, sole.data(), work);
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
    double slopes[kBlock], with_risk[kBlock], with_self[kBlock], scaled[kBlock];
    const std::size_t n = end - begin;
    for (std::size_t i = begin; i < end; ++i) {
      const Row row(*this, i);
      const double weight = cohort_.weight(i), slope = row.along(profile.data());
      const auto cross = [&](std::size_t place, double value) {
        for (std::size_t c = 0; c < p; ++c)
          effects.crossed[c][place] += value * cohort_.column(c)[i];
      };
      double sum = 0, square = 0;
      const auto add = [&](Index node, double own_slope, double value) {
        if (own_slope == 0) return;
        value *= weight;
        cross(node, value - weight * own_slope * shape.slope[node]);
        sum += value;
        square += value * profile[node];
      };
      for (std::size_t j = 0; j < row.size; ++j) {
        add(row.node(j), row.slope(j), row.slope(j) * (slope - row.bend(j) * profile[row.node(j)]));
      }
      slopes[i - begin] = weight * slope;
      if (!entries_.empty()) {
        const Index node = working_[cohort_.entered[i]];
        add(node, entries_[i].slope, entries_[i].curvature * profile[node]);
        slopes[i - begin] += weight * entries_[i].slope * profile[node];
      }
      with_risk[i - begin] = sum;
      with_self[i - begin] = square;
      for (std::size_t l = 0; row.size > 2 && l < row.estimated(); ++l) {
        const double ends =
            row.density(l) * profile[row.node(l)] - row.density(l + 1) * profile[row.node(l + 1)];
        cross(n_nodes + row.other(l), weight * (row.share(l) * slope + ends));
      }
    }
    for (std::size_t c = 0; c < p; ++c) {
      const double* x = cohort_.column(c) + begin;
      effects.slopes[c] += dot(slopes, x, n);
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
        return entries_.empty() ? own : own + entries_[i].slope * x[working_[cohort_.entered[i]]];
      };
      const double effect = along(profile), risk = along(ones);
      for (std::size_t c = 0; c < p; ++c) {
        const double* others = nuisance[c].data() + n_nodes;
        double score = effect * cohort_.column(c)[i] - along(nuisance[c]);
        for (std::size_t d = 0; d < p; ++d) score -= risk * cohort_.column(d)[i] * others[d];
        for (std::size_t l = 0; l < row.estimated(); ++l) {
          score -= row.share(l) * others[row.other(l)];
        }
        scores[cohort_.row[i] * p + c] = score;
      }
    }
  });
}

}  // namespace recallsurv::semiparametric
