#include "parametric/likelihood.hpp"

#include <algorithm>

namespace recallsurv {

Kernel kernel_for([[maybe_unused]] Isa isa) {
#ifdef RECALLSURV_AVX
  if (isa == Isa::kAvx512) return avx512::kernel();
  if (isa == Isa::kAvx2) return avx2::kernel();
#endif
#ifdef RECALLSURV_VECTORS
  if (isa == Isa::kBaseline) return baseline::kernel();
#endif
  return scalar::kernel();
}

void ParametricLikelihood::use(const Model& model, const double* weights, std::size_t stride,
                               Team& team) {
  model_ = &model;
  arrangement_.arrange(rows_, weights, model, {0, rows_.size, stride}, true, team);
}

void ParametricLikelihood::sweep(const double* parameters, double* by_row, std::size_t first_row,
                                 Team& team) {
  const std::size_t n_shares = arrangement_.shares.size();
  partial_.resize(n_shares);
  scratch_.resize(std::max(scratch_.size(), std::min(team.workers(), n_shares)));
  // Threads cost more than they save on a few thousand rows.
  Team alone(&team);
  (n_shares > 2 ? team : alone).run(n_shares, [&](std::size_t share, std::size_t worker) {
    partial_[share].clear(by_row ? 0 : model_->size());
    kernel_.run({rows_, *model_, parameters, arrangement_, arrangement_.shares[share],
                 partial_[share], by_row, first_row, scratch_[worker], team});
  });
}

void ParametricLikelihood::evaluate(const double* parameters, Derivatives& sums, Team& team) {
  const std::size_t size = model_->size();
  const bool inside = model_->family->barrier(parameters + model_->shape_at(), sums);
  sums.clear(size);
  if (!inside) {
    sums.value = -kInf;
    return;
  }
  sweep(parameters, nullptr, 0, team);
  for (const Derivatives& part : partial_) {
    sums.value += part.value;
    for (std::size_t i = 0; i < size; ++i) sums.gradient[i] += part.gradient[i];
    for (std::size_t i = 0; i < size * size; ++i) sums.hessian[i] += part.hessian[i];
  }
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j < i; ++j) sums.hessian[j * size + i] = sums.hessian[i * size + j];
  }
}

void ParametricLikelihood::by_row(const Model& model, const double* parameters, std::size_t first,
                                  std::size_t last, double* out, Team& team) {
  model_ = &model;
  arrangement_.arrange(rows_, nullptr, model, {first, last}, false, team);
  std::fill_n(out, (last - first) * (1 + model.size()), 0.0);
  if (Derivatives unused; model.family->barrier(parameters + model.shape_at(), unused)) {
    return sweep(parameters, out, first, team);
  }
  for (std::size_t i = 0; i < last - first; ++i) out[i * (1 + model.size())] = -kInf;
}

}  // namespace recallsurv
