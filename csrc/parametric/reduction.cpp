#include "parametric/reduction.hpp"

#include <algorithm>
#include <utility>

#include "base/linear.hpp"

namespace recallsurv {
namespace {

// Rows are sorted by kind within blocks, so that the branches on a row's kind are foreseen.
constexpr std::size_t kBlock = 1024, kShareRows = 8 * kBlock, kMaxShares = 64;

}  // namespace

ReducedLikelihood::ReducedLikelihood(const ReductionPlan& plan)
    : plan_(plan),
      kernel_(kernel_for(plan.isa)),
      nodes_(plan.nodes.view(), plan.isa),
      probes_(plan.probes.view(), plan.isa),
      rest_(plan.rows, plan.isa),
      at_nodes_(plan.nodes.size() * (1 + plan.model.size())),
      at_probes_(plan.probes.size() * (1 + plan.model.size())) {
  if (plan.sampling) sampling_ = std::make_unique<ReducedLikelihood>(*plan.sampling);
}

void ReducedLikelihood::read(const double* weights, std::size_t first, std::size_t last,
                             Share& share, Workspace& workspace, Team& team) const {
  const Atlas atlas = plan_.atlas;
  const GriddedPatch* const patches = plan_.patches.data();
  const std::size_t n_patches = plan_.patches.size();
  share.moments.assign(plan_.nodes.size(), 0.0);
  share.rest.clear();
  share.log_widths = 0;
  workspace.batches.resize(n_patches);
  workspace.by_kind.resize(atlas.kinds() * kBlock);
  PatchBatch* const batches = workspace.batches.data();
  std::uint16_t* const by_kind = workspace.by_kind.data();
  const auto empty = [&](std::size_t patch) {
    share.log_widths +=
        kernel_.add_moments(batches[patch], patches[patch].chart, patches[patch].lines,
                            &share.moments[patches[patch].first_node], workspace.scratch);
  };

  std::vector<std::uint32_t> counts(atlas.kinds());
  for (std::size_t block = first; block < last; block += kBlock) {
    team.checkpoint();
    const std::size_t size = std::min(kBlock, last - block);
    std::uint16_t kinds[kBlock];
    for (std::size_t i = 0; i < size; ++i)
      kinds[i] = static_cast<std::uint16_t>(atlas.kind_of(block + i));
    std::fill(counts.begin(), counts.end(), 0);
    for (std::size_t i = 0; i < size; ++i) {
      by_kind[kinds[i] * kBlock + counts[kinds[i]]] = static_cast<std::uint16_t>(i);
      counts[kinds[i]] += weight_of(weights, block + i) > 0;
    }
    for (std::size_t kind = 0, from = 0, to = 0; kind < counts.size(); ++kind, from = to) {
      while (to < n_patches && patches[to].kind == kind) ++to;
      // Each patch takes the rows that it holds, and leaves the others listed for the next.
      std::uint16_t* const listed = by_kind + kind * kBlock;
      std::size_t count = counts[kind];
      for (std::size_t patch = from; patch < to; ++patch) {
        PatchBatch& batch = batches[patch];
        const Box box = patches[patch];
        std::size_t left = 0, taken = batch.size;
        for (std::size_t i = 0; i < count; ++i) {
          const Coordinates place = atlas.place_of(block + listed[i], kind);
          const bool inside = box.holds(place);
          for (std::size_t axis = 0; axis < kAxes; ++axis) batch.places[axis][taken] = place[axis];
          batch.weights[taken] = weight_of(weights, block + listed[i]);
          listed[left] = listed[i];
          left += !inside;
          if ((taken += inside) < PatchBatch::kSize) continue;
          batch.size = std::exchange(taken, 0);
          empty(patch);
        }
        batch.size = taken;
        count = left;
      }
      for (std::size_t i = 0; i < count; ++i)
        share.rest.push_back(static_cast<Index>(block + listed[i]));
    }
  }
  for (std::size_t patch = 0; patch < n_patches; ++patch) {
    if (batches[patch].size > 0) empty(patch);
  }
}

void ReducedLikelihood::use(const double* weights, Team& team) {
  if (sampling_) sampling_->use(weights, team);
  const std::size_t n = plan_.rows.size;
  const std::size_t each = Team::count_chunks(n, kMaxShares * kShareRows) * kShareRows;
  shares_.resize(Team::count_chunks(n, each));
  workspaces_.resize(std::max(workspaces_.size(), std::min(team.workers(), shares_.size())));
  team.run(shares_.size(), [&](std::size_t share, std::size_t worker) {
    read(weights, share * each, std::min(n, (share + 1) * each), shares_[share],
         workspaces_[worker], team);
  });
  Share& all = shares_[0];
  for (auto share = shares_.begin() + 1; share != shares_.end(); ++share) {
    for (std::size_t i = 0; i < all.moments.size(); ++i) all.moments[i] += share->moments[i];
    all.rest.insert(all.rest.end(), share->rest.begin(), share->rest.end());
    all.log_widths += share->log_widths;
  }
  rest_.use(plan_.model, weights, {0, all.rest.size(), 1, all.rest.data()}, team);

  // A coarse grid's terms are among the fine one's, and so are its moments.
  weights_.assign(all.moments.size(), 0.0);
  std::vector<double> own;
  for (const GriddedPatch& patch : plan_.patches) {
    own.clear();
    for (const Index node : patch.coarse_nodes) own.push_back(all.moments[patch.first_node + node]);
    patch.coarse.to_weights(own.data());
    for (std::size_t i = 0; i < own.size(); ++i)
      weights_[patch.first_node + patch.coarse_nodes[i]] = own[i];
  }
  nodes_.use(plan_.model, weights_.data(), plan_.each_node(), team);
  nodes_.integrate_by(rough_quadrature());
  rest_.integrate_by(rough_quadrature());
  constant_ = all.log_widths - dot(weights_, plan_.nodes.log_widths);
}

void ReducedLikelihood::refine(const Quadrature& quadrature, Team& team) {
  if (sampling_) sampling_->refine(quadrature, team);
  weights_ = shares_[0].moments;
  for (const GriddedPatch& patch : plan_.patches)
    patch.grid.to_weights(&weights_[patch.first_node]);
  nodes_.use_each(plan_.model, weights_.data(), plan_.each_node(), team);
  for (ParametricLikelihood* part : {&nodes_, &probes_, &rest_}) part->integrate_by(quadrature);
  constant_ = shares_[0].log_widths - dot(weights_, plan_.nodes.log_widths);
  latest_.clear();
}

void ReducedLikelihood::evaluate(const double* parameters, Derivatives& sums, Team& team) {
  latest_.assign(parameters, parameters + plan_.model.size());
  nodes_.evaluate(parameters, sums, at_nodes_.data(), team);
  rest_.evaluate(parameters, of_rest_, team);
  sums.add(of_rest_);
  sums.value += constant_;
  if (sampling_) {
    sampling_->evaluate(parameters, of_rest_, team);
    sums.add(of_rest_, -1);
  }
}

bool ReducedLikelihood::holds(const std::vector<double>& parameters, const ErrorBounds& bounds,
                              Team& team) {
  if (sampling_ && !sampling_->holds(parameters, bounds, team)) return false;
  if (parameters != latest_) nodes_.evaluate(parameters.data(), of_rest_, at_nodes_.data(), team);
  latest_.clear();
  probes_.by_row(plan_.model, parameters.data(), at_probes_.data(), team);
  plan_.nodes.take_out_widths(at_nodes_);
  plan_.probes.take_out_widths(at_probes_);
  return std::all_of(plan_.patches.begin(), plan_.patches.end(), [&](const GriddedPatch& patch) {
    return patch.within(bounds, 1, &at_nodes_[patch.first_node * bounds.size()],
                        &at_probes_[patch.first_probe * bounds.size()]);
  });
}

}  // namespace recallsurv
