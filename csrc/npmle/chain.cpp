#include "npmle/chain.hpp"

#include <algorithm>

namespace recallsurv {
namespace {

constexpr double kRigid = 1e200;  // the curvature of a node that cannot move
// A cell that is some row's whole stretch must keep mass. One step leaves it at least this share.
constexpr double kLeastShare = 0.3;
// The two steps overlap. This blend of them is about the size of a Newton step.
constexpr double kRoughShare = 0.6, kSmoothShare = 0.9;
constexpr int kMaxRounds = 200;

}  // namespace

void Chain::reset(const Problem& problem, const Buffer<double>& mass,
                  const Likelihood& likelihood) {
  n_ = problem.n_cells;
  total_ = problem.total;
  mass_ = mass.data();
  exposure_ = likelihood.exposure();
  tie_ = likelihood.tie().data();
  diagonal_ = likelihood.diagonal().data();
  const double *slopes = likelihood.slopes().data(), *single = problem.single.data();
  double* least = renew(least_, n_);
  std::uint8_t* pinned = renew(pinned_, n_);
  for (std::size_t j = 0, n = n_; j < n; ++j) {
    least[j] = mass[j] * (single[j] > 0 ? kLeastShare - 1 : -1);
    pinned[j] = (mass[j] == 0) & (slopes[j] < problem.total);
  }
  renew(rough_, n_);
  renew(rough_part_, n_);
}

// Pinning every violated cell and solving again never has to be undone: it is the pooling of
// adjacent violators, with ties between neighbours allowed.
void Chain::add_bounded_step(const double* slopes, double* step) {
  const std::size_t n = n_;
  const double *tie = tie_, *diagonal = diagonal_, *least = least_.data();
  std::uint8_t* pinned = pinned_.data();
  Link* links = rough_.data();
  double* part = rough_part_.data();
  smooth_ready_ = false;
  for (int round = 0; round < kMaxRounds; ++round) {
    double stiffness = kRigid, load = 0;
    for (std::size_t j = 0; j < n; ++j) {
      if (pinned[j]) {
        const double shift = least[j] - (step[j + 1] - step[j]);
        links[j] = {0, 1};
        part[j] = -shift;
        load += stiffness * shift + slopes[j + 1];
        stiffness += diagonal[j + 1];
      } else {
        const double own = 1 / (stiffness + tie[j]), next = tie[j] * own;
        links[j] = {own, next};
        part[j] = own * load;
        load = next * load + slopes[j + 1];
        stiffness = stiffness * tie[j] * own + diagonal[j + 1];
      }
    }
    unsigned violated = 0;
    double above = 0;
    for (std::size_t j = n; j-- > 0;) {
      const double here = part[j] += links[j].next * above;
      const unsigned low = (step[j + 1] + above) - (step[j] + here) < least[j];
      violated |= low & ~pinned[j];
      pinned[j] |= low;
      above = here;
    }
    if (!violated) break;
  }
  for (std::size_t j = 1; j < n; ++j) step[j] += part[j];
}

bool Chain::feasible(const double* step) const {
  unsigned violated = 0;
  for (std::size_t j = 0; j < n_; ++j) {
    violated |= unsigned{step[j + 1] - step[j] < least_[j]} & ~pinned_[j];
  }
  return !violated;
}

void Chain::mass_step(const double* step, double* change) const {
  for (std::size_t j = 0; j < n_; ++j) {
    change[j] = pinned_[j] ? least_[j] : std::max(least_[j], step[j + 1] - step[j]);
  }
}

double Chain::precondition(const double* slopes, double* direction) {
  const std::size_t n = n_;
  if (!smooth_ready_) {
    Link* links = renew(smooth_, n);
    renew(smooth_part_, n);
    double below = 1e-200;
    for (std::size_t j = 0; j < n; ++j) {
      const double scale = kSmoothShare / kRoughShare / (exposure_ ? exposure_[j] : total_);
      const double give = pinned_[j] ? 0 : mass_[j] * scale, next = below / (below + give);
      links[j] = {give * next, next};
      below += give;
    }
    smooth_ready_ = true;
  }
  const Link *rough = rough_.data(), *smooth = smooth_.data();
  double *rough_part = rough_part_.data(), *smooth_part = smooth_part_.data();
  double rough_load = 0, smooth_load = 0, product = 0;
  for (std::size_t j = 0; j < n; ++j) {
    const double a = rough[j].own * rough_load, b = smooth[j].own * smooth_load;
    rough_part[j] = a;
    smooth_part[j] = b;
    product += a * rough_load + b * smooth_load;
    rough_load = rough[j].next * rough_load + slopes[j + 1];
    smooth_load = smooth[j].next * smooth_load + slopes[j + 1];
  }
  double a = 0, b = 0;
  for (std::size_t j = n; j-- > 1;) {
    a = rough_part[j] + rough[j].next * a;
    b = smooth_part[j] + smooth[j].next * b;
    direction[j] = kRoughShare * (a + b);
  }
  direction[0] = direction[n] = 0;
  return kRoughShare * product;
}

}  // namespace recallsurv
