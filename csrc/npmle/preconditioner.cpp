// Both systems are solved by Gaussian elimination. Its recurrence is serial, so the cells are cut
// into segments, whose inner nodes are eliminated independently (a partition method). A small
// system in the nodes between segments is then solved, and each segment substitutes back.
//
// An edge of weight w between nodes i and j is the term w (x[i] - x[j])^2 of the quadratic form.
// When the elimination reaches node j, that node has a diagonal term s, a right-hand side r, an
// edge of weight c to the segment's first node, and the edge t of cell j to the next node. So
//
//   x[j] = (r + t x[j + 1] + c x[first]) / (s + t + c).
//
// With to_next = t / (s + t + c) and to_first = c / (s + t + c), eliminating it passes on
//
//   to the next node:   s to_next,   r to_next,   and an edge c to_next to the first;
//   to the first node:  s to_first,  r to_first.
//
// No pivot comes from a subtraction, so a huge t costs no digits. A constraint is an edge of weight
// kRigid: that of an active cell, and the c with which a segment starts at its own first node.
#include "npmle/preconditioner.hpp"

#include <algorithm>
#include <numeric>

#include "base/bits.hpp"
#include "threads/passes.hpp"

namespace recallsurv {
namespace {

constexpr double kRigid = 1e200;  // a penalty weight that acts as infinity
// This times the total weight is added to c, which would otherwise decay to slow subnormal numbers.
constexpr double kMinEdge = 1e-40;
constexpr int kMaxRounds = 200;

}  // namespace

// Step i of a group is cell first + i of each of its segments. A segment that is one cell short
// ends with a dummy cell: active, and with no terms of its own.
class Preconditioner::Group {
 public:
  Group(const Preconditioner& owner, std::size_t number)
      : number(number), length(owner.length_), first_step(number * length) {
    const unsigned shift = lowest_bit(owner.n_groups_ * kLanes);  // that is a power of two
    for (std::size_t k = 0; k < kLanes; ++k) {
      first_[k] = segment(k) * owner.n_ >> shift;
      size_[k] = ((segment(k) + 1) * owner.n_ >> shift) - first_[k];
    }
    last_real_ = Lanes::of([&](std::size_t k) { return size_[k] == length; });
  }

  std::size_t segment(std::size_t lane) const { return number * kLanes + lane; }
  RECALLSURV_INLINE Lanes gather(const double* values, std::size_t i) const {
    return Lanes::of([&](std::size_t k) { return values[first_[k] + i]; });
  }
  // 0 for a dummy cell, and otherwise 1.
  RECALLSURV_INLINE Lanes real(std::size_t i) const {
    return i + 1 == length ? last_real_ : Lanes{} + 1;
  }
  // Calls visit(cell, its lane of `values`) on the real cells of step i.
  template <class Visit>
  RECALLSURV_INLINE void scatter(std::size_t i, const Lanes& values, Visit visit) const {
    for (std::size_t k = 0; k < kLanes; ++k) {
      if (i + 1 < length || i < size_[k]) visit(first_[k] + i, values[k]);
    }
  }
  // The solution at the first node of each segment, or with `end` = 1 at the last.
  RECALLSURV_INLINE Lanes at_end(const Reduced& system, std::size_t end) const {
    return Lanes::load(&system.x[segment(end)]);
  }

  const std::size_t number, length, first_step;

 private:
  std::size_t first_[kLanes], size_[kLanes];
  Lanes last_real_;
};

// The first and the last node are fixed at 0, so there is nothing to pass to the first.
void Preconditioner::Reduced::factor() {
  pivots_.resize(segments.size());
  double schur = kRigid;
  for (std::size_t s = 0; s < segments.size(); ++s) {
    schur += segments[s].first_diagonal;
    const double inverse = 1 / (schur + segments[s].edge);
    pivots_[s] = {schur, inverse, segments[s].edge * inverse};
    schur = schur * pivots_[s].to_next + segments[s].last_diagonal;
  }
}

double Preconditioner::Reduced::solve() {
  x.resize(segments.size() + 1);
  double rhs = 0, product = 0;
  for (std::size_t s = 0; s < segments.size(); ++s) {
    rhs += segments[s].first_rhs;
    x[s] = pivots_[s].inverse * rhs;
    product += x[s] * rhs;
    rhs = pivots_[s].to_next * (rhs + pivots_[s].schur * segments[s].offset) + segments[s].last_rhs;
  }
  x.back() = 0;
  for (std::size_t s = segments.size(); s-- > 0;) {
    x[s] += pivots_[s].to_next * (x[s + 1] - segments[s].offset);
  }
  return product;
}

template <class Work>
void Preconditioner::each_group(Work work) {
  likelihood_->team().run(n_groups_, [&](std::size_t number, std::size_t) {
    vectorized([this, work, number] { work(Group(*this, number)); });
  });
}

void Preconditioner::reset(const Buffer<double>& masses, const Likelihood& likelihood) {
  const Problem& problem = likelihood.problem();
  likelihood_ = &likelihood;
  const std::size_t n = n_ = problem.n_cells;
  const double *mass = mass_ = masses.data(), *gradient = likelihood.gradient().data();
  const double *single = problem.single.data(), total = problem.total;
  double *min_change = renew(min_change_, n), *active = renew(active_, n);
  each(likelihood.team(), n, [=](std::size_t j) {
    min_change[j] = mass[j] * (single[j] > 0 ? kMinMassFraction - 1 : -1);
    active[j] = mass[j] == 0 ? 1 : 0;
  });
  each_part(likelihood.team(), Partition(n), [=](std::size_t, std::size_t begin, std::size_t end) {
    // Few empty cells have a gradient of `total` or more, so the inner loop seldom runs.
    for (std::size_t j = begin; j < end; ++j) {
      if (!(active[j] * gradient[j] >= total)) continue;
      std::size_t best = j;
      for (; j < end && mass[j] == 0; ++j) best = gradient[j] > gradient[best] ? j : best;
      active[best] = 0;
    }
  });
  n_groups_ = count_parts(n);
  length_ = Team::count_chunks(n, n_groups_ * kLanes);
  renew(factors_, n_groups_ * length_);
  renew(partial_, n_groups_ * length_);
  icm_.segments.resize(n_groups_ * kLanes);
  em_.segments.resize(n_groups_ * kLanes);
}

// Factors A and eliminates. An active cell must go exactly to its bound, so its edge pairs x[j]
// with x[j + 1] - shift. The edge to the first node collects the shifts, as its offset. In
// the notation above, `own` is s, `rhs` is r, `edge` is c and `next_edge` is t.
void Preconditioner::eliminate_icm(const Group& group, const double* gradient, const double* step) {
  const double* off_diagonal = likelihood_->off_diagonal().data();
  const double* diagonal = likelihood_->diagonal().data();
  const double *min_change = min_change_.data(), *active = active_.data();
  const double min_edge = kMinEdge * likelihood_->problem().total;
  Factor* factors = &factors_[group.first_step];
  Partial* partial = &partial_[group.first_step];
  Lanes edge = Lanes{} + kRigid, offset{}, own{}, rhs{}, first_own{}, first_rhs{};
  Lanes step_here = group.gather(step, 0);
  for (std::size_t i = 0; i < group.length; ++i) {
    const Lanes real = group.real(i), free = real * (1 - group.gather(active, i));
    const Lanes step_next = group.gather(step, i + 1);
    const Lanes bound = group.gather(min_change, i) - (step_next - step_here);
    const Lanes shift = (real - free) * bound;
    const Lanes next_edge = group.gather(off_diagonal, i) + (1 - free) * kRigid;
    step_here = step_next;
    own += real * group.gather(diagonal, i);
    rhs += real * group.gather(gradient, i);

    const Lanes inverse = factors[i].inverse_pivot = 1 / ((own + next_edge) + edge);
    const Lanes to_next = factors[i].to_next = next_edge * inverse;
    const Lanes to_first = factors[i].to_first = edge * inverse;
    partial[i] = {inverse * rhs - to_next * shift + to_first * offset, bound - (1 - free) * kRigid};
    first_own += to_first * own;
    first_rhs += to_first * (rhs - own * offset);
    rhs = to_next * (rhs + own * shift);
    own *= to_next;
    edge = edge * to_next + min_edge;
    offset += shift;
  }
  for (std::size_t k = 0; k < kLanes; ++k) {
    icm_.segments[group.segment(k)] = {edge[k], offset[k],    first_own[k],
                                       own[k],  first_rhs[k], rhs[k]};
  }
}

// Calls visit(i, x[j], x[j + 1]) for each step, from the last.
template <class Visit>
void Preconditioner::substitute_icm(const Group& group, Visit visit) const {
  const Factor* factors = &factors_[group.first_step];
  const Partial* partial = &partial_[group.first_step];
  const Lanes first = group.at_end(icm_, 0);
  Lanes next = group.at_end(icm_, 1);
  for (std::size_t i = group.length; i-- > 0;) {
    const Lanes x = (partial[i].icm + factors[i].to_first * first) + factors[i].to_next * next;
    visit(i, x, next);
    next = x;
  }
}

// Solves, makes every cell that violates its bound active, and solves again. A is an M-matrix, so
// no cell need be freed again: this is the pool-adjacent-violators algorithm with off-diagonal
// terms.
void Preconditioner::add_icm_step(const double* gradient, double* step) {
  em_factored_ = false;
  bool changed[kMaxParts];  // whether a group has newly active cells
  std::fill_n(changed, n_groups_, true);
  for (int round = 0; round < kMaxRounds; ++round) {
    each_group([&](const Group& group) {
      if (changed[group.number]) eliminate_icm(group, gradient, step);
    });
    icm_.factor();
    icm_.solve();
    each_group([&](const Group& group) {
      const Partial* partial = &partial_[group.first_step];
      double* active = active_.data();
      bool violated = false;
      substitute_icm(group, [&](std::size_t i, const Lanes& x, const Lanes& next) {
        const Lanes slack = (next - x) - partial[i].em;
        if (!(slack[0] < 0 || slack[1] < 0 || slack[2] < 0 || slack[3] < 0)) return;
        group.scatter(i, slack, [&](std::size_t j, double own) {
          if (own < 0) active[j] = violated = true;
        });
      });
      changed[group.number] = violated;
    });
    if (std::none_of(changed, changed + n_groups_, [](bool own) { return own; })) break;
  }
  each_group([this, step](const Group& group) {
    substitute_icm(group, [&](std::size_t i, const Lanes& x, const Lanes&) {
      group.scatter(i, x, [=](std::size_t j, double own) { step[j] += own; });
    });
  });
  step[0] = 0;
}

bool Preconditioner::feasible(const double* step) const {
  const double *min_change = min_change_.data(), *active = active_.data();
  return max_of(likelihood_->team(), n_, [=](std::size_t j) {
           return (min_change[j] - (step[j + 1] - step[j])) * (1 - active[j]);
         }) == 0;
}

double Preconditioner::mass_step(const double* step, double* change) const {
  const double *min_change = min_change_.data(), *active = active_.data();
  const double *gradient = likelihood_->gradient().data(), total = likelihood_->problem().total;
  return sum_of(likelihood_->team(), n_, [=](std::size_t j) {
    const double bound = min_change[j], moved = step[j + 1] - step[j];
    change[j] = ((active[j] == 0) & (moved > bound)) ? moved : bound;
    return (gradient[j] - total) * change[j];
  });
}

// B has no diagonal terms, so its recurrence is a running sum: with variance = 1 / t, the inverse
// of c is the sum of the variances of the segment's earlier cells. The variances are multiplied by
// kEmWeight / kIcmWeight, so that one factor, kIcmWeight, serves both solutions.
void Preconditioner::factor_em() {
  each_group([this](const Group& group) {
    const double *mass = mass_, *active = active_.data(), *exposure = likelihood_->exposure();
    const double scale = kEmWeight / kIcmWeight / (exposure ? 1 : likelihood_->problem().total);
    Factor* factors = &factors_[group.first_step];
    Lanes cumulative = Lanes{} + 1 / kRigid;
    for (std::size_t i = 0; i < group.length; ++i) {
      Lanes variance =
          group.real(i) * (1 - group.gather(active, i)) * group.gather(mass, i) * scale;
      if (exposure) variance /= group.gather(exposure, i);
      const Lanes to_next = factors[i].em_to_next = cumulative / (cumulative + variance);
      factors[i].em_inverse_pivot = variance * to_next;
      cumulative += variance;
    }
    for (std::size_t k = 0; k < kLanes; ++k) {
      em_.segments[group.segment(k)] = {1 / cumulative[k], 0, 0, 0, 0, 0};
    }
  });
  em_.factor();
  em_factored_ = true;
}

// For each of the two matrices, residual . solution is the sum of r^2 / pivot over the nodes.
double Preconditioner::precondition(const double* residual) {
  if (!em_factored_) factor_em();
  double products[kMaxParts];
  each_group([this, residual, &products](const Group& group) {
    const Factor* factors = &factors_[group.first_step];
    Partial* partial = &partial_[group.first_step];
    Partial rhs{}, first_rhs{}, product{};
    for (std::size_t i = 0; i < group.length; ++i) {
      const Lanes own = group.real(i) * group.gather(residual, i);
      const Lanes icm = rhs.icm + own, em = rhs.em + own;
      const Partial solved =
          partial[i] = {factors[i].inverse_pivot * icm, factors[i].em_inverse_pivot * em};
      product = {product.icm + solved.icm * icm, product.em + solved.em * em};
      first_rhs.icm += factors[i].to_first * icm;
      first_rhs.em += (1 - factors[i].em_to_next) * em;
      rhs = {factors[i].to_next * icm, factors[i].em_to_next * em};
    }
    for (std::size_t k = 0; k < kLanes; ++k) {
      Reduced::Segment &icm = icm_.segments[group.segment(k)], &em = em_.segments[group.segment(k)];
      icm.offset = 0, icm.first_rhs = first_rhs.icm[k], icm.last_rhs = rhs.icm[k];
      em.first_rhs = first_rhs.em[k], em.last_rhs = rhs.em[k];
    }
    products[group.number] = (product.icm + product.em).sum();
  });
  return kIcmWeight * std::accumulate(products, products + n_groups_, icm_.solve() + em_.solve());
}

void Preconditioner::add_preconditioned(double beta, double* direction) {
  each_group([this, beta, direction](const Group& group) {
    const Factor* factors = &factors_[group.first_step];
    const Partial* partial = &partial_[group.first_step];
    const Lanes first = group.at_end(em_, 0);
    Lanes em = group.at_end(em_, 1);
    substitute_icm(group, [&](std::size_t i, const Lanes& icm, const Lanes&) {
      const Lanes to_next = factors[i].em_to_next;
      em = (partial[i].em + (1 - to_next) * first) + to_next * em;
      group.scatter(i, kIcmWeight * (icm + em),
                    [=](std::size_t j, double z) { direction[j] = beta * direction[j] + z; });
    });
  });
  direction[0] = direction[n_] = 0;
}

}  // namespace recallsurv
