#include "parametric/reduction.hpp"

#include <algorithm>
#include <utility>

#include "base/linear.hpp"

namespace recallsurv {
namespace {

// Rows are sorted by pattern within blocks, so that the branches on a row's pattern are foreseen.
constexpr std::size_t kBlock = 1024, kChunkRows = 8 * kBlock, kMaxChunks = 64;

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
                             Chunk& chunk, Workspace& workspace, Team& team) const {
  const RowCoordinates coordinates = plan_.coordinates;
  const Interpolant* const subdomains = plan_.subdomains.data();
  const std::size_t n_subdomains = plan_.subdomains.size();
  chunk.moments.assign(plan_.nodes.size(), 0.0);
  chunk.rest.clear();
  chunk.log_widths = 0;
  workspace.batches.resize(n_subdomains);
  workspace.by_pattern.resize(coordinates.n_patterns() * kBlock);
  PointBatch* const batches = workspace.batches.data();
  std::uint16_t* const by_pattern = workspace.by_pattern.data();
  const auto empty = [&](std::size_t subdomain) {
    chunk.log_widths += kernel_.add_moments(
        batches[subdomain], subdomains[subdomain].map, subdomains[subdomain].lines,
        &chunk.moments[subdomains[subdomain].first_node], workspace.scratch);
  };

  std::vector<std::uint32_t> counts(coordinates.n_patterns());
  for (std::size_t block = first; block < last; block += kBlock) {
    team.checkpoint();
    const std::size_t size = std::min(kBlock, last - block);
    std::uint16_t patterns[kBlock];
    for (std::size_t i = 0; i < size; ++i)
      patterns[i] = static_cast<std::uint16_t>(coordinates.pattern_of(block + i));
    std::fill(counts.begin(), counts.end(), 0);
    for (std::size_t i = 0; i < size; ++i) {
      by_pattern[patterns[i] * kBlock + counts[patterns[i]]] = static_cast<std::uint16_t>(i);
      counts[patterns[i]] += weight_of(weights, block + i) > 0;
    }
    for (std::size_t pattern = 0, from = 0, to = 0; pattern < counts.size(); ++pattern, from = to) {
      while (to < n_subdomains && subdomains[to].pattern == pattern) ++to;
      // Each subdomain takes the rows that it holds, and leaves the others listed for the next.
      std::uint16_t* const listed = by_pattern + pattern * kBlock;
      std::size_t count = counts[pattern];
      for (std::size_t subdomain = from; subdomain < to; ++subdomain) {
        PointBatch& batch = batches[subdomain];
        const Box box = subdomains[subdomain];
        std::size_t left = 0, taken = batch.size;
        for (std::size_t i = 0; i < count; ++i) {
          const Coordinates point = coordinates.of(block + listed[i], pattern);
          const bool inside = box.contains(point);
          for (std::size_t axis = 0; axis < kAxes; ++axis) batch.places[axis][taken] = point[axis];
          batch.weights[taken] = weight_of(weights, block + listed[i]);
          listed[left] = listed[i];
          left += !inside;
          if ((taken += inside) < PointBatch::kSize) continue;
          batch.size = std::exchange(taken, 0);
          empty(subdomain);
        }
        batch.size = taken;
        count = left;
      }
      for (std::size_t i = 0; i < count; ++i)
        chunk.rest.push_back(static_cast<Index>(block + listed[i]));
    }
  }
  for (std::size_t subdomain = 0; subdomain < n_subdomains; ++subdomain) {
    if (batches[subdomain].size > 0) empty(subdomain);
  }
}

void ReducedLikelihood::use(const double* weights, Team& team) {
  if (sampling_) sampling_->use(weights, team);
  const std::size_t n = plan_.rows.size;
  const std::size_t each = Team::count_chunks(n, kMaxChunks * kChunkRows) * kChunkRows;
  chunks_.resize(Team::count_chunks(n, each));
  workspaces_.resize(std::max(workspaces_.size(), std::min(team.workers(), chunks_.size())));
  team.run(chunks_.size(), [&](std::size_t chunk, std::size_t worker) {
    read(weights, chunk * each, std::min(n, (chunk + 1) * each), chunks_[chunk],
         workspaces_[worker], team);
  });
  Chunk& all = chunks_[0];
  for (auto chunk = chunks_.begin() + 1; chunk != chunks_.end(); ++chunk) {
    for (std::size_t i = 0; i < all.moments.size(); ++i) all.moments[i] += chunk->moments[i];
    all.rest.insert(all.rest.end(), chunk->rest.begin(), chunk->rest.end());
    all.log_widths += chunk->log_widths;
  }
  rest_.use(plan_.model, weights, {0, all.rest.size(), 1, all.rest.data()}, team);

  // A coarse grid's terms are among the fine one's, and so are its moments.
  weights_.assign(all.moments.size(), 0.0);
  std::vector<double> own;
  for (const Interpolant& subdomain : plan_.subdomains) {
    own.clear();
    for (const Index node : subdomain.coarse_nodes)
      own.push_back(all.moments[subdomain.first_node + node]);
    subdomain.coarse.to_weights(own.data());
    for (std::size_t i = 0; i < own.size(); ++i)
      weights_[subdomain.first_node + subdomain.coarse_nodes[i]] = own[i];
  }
  nodes_.use(plan_.model, weights_.data(), plan_.each_node(), team);
  nodes_.integrate_by(rough_quadrature());
  rest_.integrate_by(rough_quadrature());
  constant_ = all.log_widths - dot(weights_, plan_.nodes.log_widths);
}

void ReducedLikelihood::refine(const Quadrature& quadrature, Team& team) {
  if (sampling_) sampling_->refine(quadrature, team);
  weights_ = chunks_[0].moments;
  for (const Interpolant& subdomain : plan_.subdomains)
    subdomain.grid.to_weights(&weights_[subdomain.first_node]);
  nodes_.use_each(plan_.model, weights_.data(), plan_.each_node(), team);
  for (ParametricLikelihood* part : {&nodes_, &probes_, &rest_}) part->integrate_by(quadrature);
  constant_ = chunks_[0].log_widths - dot(weights_, plan_.nodes.log_widths);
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
  return std::all_of(
      plan_.subdomains.begin(), plan_.subdomains.end(), [&](const Interpolant& subdomain) {
        return subdomain.within(bounds, 1, &at_nodes_[subdomain.first_node * bounds.size()],
                                &at_probes_[subdomain.first_probe * bounds.size()]);
      });
}

}  // namespace recallsurv
