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
  sink_ = nullptr;
  evaluations_ = 0;
  arrangement_.arrange(rows_, weights, model, selection, false, team);
}

void ParametricLikelihood::use_each(const Model& model, const double* weights, Selection selection,
                                    Team& team) {
  model_ = &model;
  arrangement_.arrange(rows_, weights, model, selection, true, team);
}

bool ParametricLikelihood::feasible(const double* parameters) {
  return model_->family->barrier(parameters + model_->at.shape.first, barrier_);
}

void ParametricLikelihood::sweep(const double* parameters, bool summed, RowTable table,
                                 Team& team) {
  const std::size_t n_chunks = arrangement_.chunks.size(), length = arrangement_.chunk_rows;
  partial_.resize(n_chunks);
  workspaces_.resize(std::max(workspaces_.size(), std::min(team.workers(), n_chunks)));
  // Threads cost more than they save on a few thousand rows, or on a thousand nodes.
  const bool shared = n_chunks > 2 && arrangement_.size > 4 * kSmallBlock;
  Team alone(&team);
  (shared ? team : alone).run(n_chunks, [&](std::size_t chunk, std::size_t worker) {
    Workspace& own = workspaces_[worker];
    const std::size_t first = chunk * length, last = std::min(first + length, rows_.size);
    if (sink_) own.table.assign((last - first) * (1 + model_->size()), 0.0);
    const RowTable by_row = sink_ ? RowTable{own.table.data(), first} : table;
    partial_[chunk].clear(summed ? model_->size() : 0);
    kernel_.run({rows_, *model_, parameters, arrangement_, arrangement_.chunks[chunk],
                 partial_[chunk], by_row, *quadrature_, own.scratch, team});
    if (sink_) sink_(chunk, last, by_row);
  });
}

void ParametricLikelihood::evaluate(const double* parameters, Derivatives& sums, double* by_row,
                                    Team& team) {
  const std::size_t size = model_->size();
  sums.clear(size);
  if (!feasible(parameters)) {
    sums.value = -kInf;
    return;
  }
  ++evaluations_;
  evaluated_.assign(parameters, parameters + size);
  sweep(parameters, true, {by_row}, team);
  for (const Derivatives& part : partial_) sums.add(part);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j < i; ++j) sums.hessian[j * size + i] = sums.hessian[i * size + j];
  }
}

void ParametricLikelihood::write_rows(const double* parameters, RowTable table, Team& team) {
  if (feasible(parameters)) sweep(parameters, false, table, team);
}

void ParametricLikelihood::by_row(const Model& model, const double* parameters, double* out,
                                  Team& team) {
  use(model, nullptr, {0, rows_.size}, team);
  std::fill_n(out, rows_.size * (1 + model.size()), 0.0);
  for (std::size_t i = 0; i < rows_.size; ++i) out[i * (1 + model.size())] = -kInf;
  write_rows(parameters, {out}, team);
}

Derivatives evaluate_once(const Rows& rows, const double* weights, const Model& model,
                          const double* parameters, Isa isa, Team& team) {
  const DistinctModel distinct(rows, model, team);
  Buffer<double> merged;
  ParametricLikelihood likelihood(distinct.rows(), isa);
  likelihood.use(distinct.model(), distinct.distinct().merge(weights, merged, team),
                 {0, distinct.rows().size}, team);
  Derivatives sums;
  likelihood.evaluate(parameters, sums, team);
  return sums;
}

}  // namespace recallsurv
