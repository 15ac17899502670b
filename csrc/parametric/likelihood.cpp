#include "parametric/likelihood.hpp"

#include <algorithm>

#include "parametric/distinct.hpp"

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

void ParametricLikelihood::use(const Model& model, const double* weights, Selection selection,
                               Team& team) {
  model_ = &model;
  arrangement_.arrange(rows_, weights, model, selection, false, team);
}

void ParametricLikelihood::use_each(const Model& model, const double* weights, Selection selection,
                                    Team& team) {
  model_ = &model;
  arrangement_.arrange(rows_, weights, model, selection, true, team);
}

void ParametricLikelihood::sweep(const double* parameters, bool summed, double* by_row,
                                 Team& team) {
  const std::size_t n_chunks = arrangement_.chunks.size();
  partial_.resize(n_chunks);
  scratch_.resize(std::max(scratch_.size(), std::min(team.workers(), n_chunks)));
  // Threads cost more than they save on a few thousand rows.
  Team alone(&team);
  (n_chunks > 2 ? team : alone).run(n_chunks, [&](std::size_t chunk, std::size_t worker) {
    partial_[chunk].clear(summed ? model_->size() : 0);
    kernel_.run({rows_, *model_, parameters, arrangement_, arrangement_.chunks[chunk],
                 partial_[chunk], by_row, *quadrature_, scratch_[worker], team});
  });
}

void ParametricLikelihood::evaluate(const double* parameters, Derivatives& sums, double* by_row,
                                    Team& team) {
  const std::size_t size = model_->size();
  const bool inside = model_->family->barrier(parameters + model_->at.shape.first, sums);
  sums.clear(size);
  if (!inside) {
    sums.value = -kInf;
    return;
  }
  sweep(parameters, true, by_row, team);
  for (const Derivatives& part : partial_) sums.add(part);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j < i; ++j) sums.hessian[j * size + i] = sums.hessian[i * size + j];
  }
}

void ParametricLikelihood::by_row(const Model& model, const double* parameters, double* out,
                                  Team& team) {
  use(model, nullptr, 1, team);
  std::fill_n(out, rows_.size * (1 + model.size()), 0.0);
  if (Derivatives unused; model.family->barrier(parameters + model.at.shape.first, unused)) {
    return sweep(parameters, false, out, team);
  }
  for (std::size_t i = 0; i < rows_.size; ++i) out[i * (1 + model.size())] = -kInf;
}

Derivatives evaluate_once(const Rows& rows, const double* weights, const Model& model,
                          const double* parameters, Isa isa, Team& team) {
  const DistinctModel distinct(rows, model, team);
  Buffer<double> merged;
  ParametricLikelihood likelihood(distinct.rows(), isa);
  likelihood.use(distinct.model(), distinct.distinct().merge(weights, merged, team), 1, team);
  Derivatives sums;
  likelihood.evaluate(parameters, sums, team);
  return sums;
}

}  // namespace recallsurv
