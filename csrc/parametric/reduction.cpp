#include "parametric/reduction.hpp"

#include <algorithm>

#include "base/linear.hpp"

namespace recallsurv {

ReducedLikelihood::ReducedLikelihood(const ReductionPlan& plan)
    : plan_(plan),
      kernel_(kernel_for(plan.isa)),
      coarse_nodes_(plan.nodes.view(), plan.isa),
      nodes_(plan.nodes.view(), plan.isa),
      check_points_(plan.check_points.view(), plan.isa),
      remaining_(plan.rows, plan.isa),
      at_nodes_(plan.nodes.size() * (1 + plan.model.size())),
      at_checks_(plan.check_points.size() * (1 + plan.model.size())) {
  if (plan.sampling) sampling_ = std::make_unique<ReducedLikelihood>(*plan.sampling);
}

// Calls work(interpolant) for each batch of the chunk's rows that have weight and a subdomain.
template <class Work>
void ReducedLikelihood::for_each_batch(std::size_t chunk, Workspace& workspace, Work work) const {
  const double* const weights = weights_;
  PointBatch& batch = workspace.batch;
  for (std::size_t s = 0; s < plan_.interpolants.size(); ++s) {
    const RowCoordinates::Reader read = plan_.coordinates.reader(plan_.interpolants[s].pattern);
    const Selection own = plan_.rows_in(chunk, s);
    for (const Index *row = own.listed + own.first, *end = own.listed + own.last; row != end;) {
      std::size_t size = weights ? 0 : std::min<std::size_t>(end - row, PointBatch::kSize);
      std::copy_n(row, size, batch.rows);
      std::fill_n(batch.weights, size, 1.0);
      for (row += size; row != end && size < PointBatch::kSize; ++row) {
        batch.rows[size] = *row;
        const double weight = batch.weights[size] = weights[*row];
        size += weight > 0;
      }
      for (std::size_t i = 0; i < size; ++i) {
        const Coordinates point = read(batch.rows[i]);
        for (std::size_t axis = 0; axis < kAxes; ++axis) batch.points[axis][i] = point[axis];
      }
      if ((batch.size = size) > 0) work(plan_.interpolants[s]);
    }
  }
}

void ReducedLikelihood::use(const double* weights, Team& team) {
  if (sampling_) sampling_->use(weights, team);
  weights_ = weights;
  sums_.resize(plan_.n_chunks());
  workspaces_.resize(std::max(workspaces_.size(), std::min(team.workers(), sums_.size())));
  team.run(sums_.size(), [&](std::size_t chunk, std::size_t worker) {
    Sums& sums = sums_[chunk];
    Workspace& own = workspaces_[worker];
    sums.moments.assign(plan_.nodes.size(), 0.0);
    sums.log_widths = 0;
    for_each_batch(chunk, own, [&](const Interpolant& grid) {
      sums.log_widths += kernel_.add_moments(own.batch, grid.map, grid.lines,
                                             &sums.moments[grid.first_node], own.scratch);
    });
  });
  std::vector<double>& moments = sums_[0].moments;
  double log_widths = sums_[0].log_widths;
  for (auto sums = sums_.begin() + 1; sums != sums_.end(); ++sums) {
    for (std::size_t i = 0; i < moments.size(); ++i) moments[i] += sums->moments[i];
    log_widths += sums->log_widths;
  }

  // A coarse grid's basis is part of the full one's, and so are its moments.
  std::vector<double> coarse(moments.size(), 0.0), own;
  for (const Interpolant& grid : plan_.interpolants) {
    own.clear();
    for (const Index node : grid.coarse_nodes) own.push_back(moments[grid.first_node + node]);
    grid.coarse.to_weights(own.data());
    for (std::size_t i = 0; i < own.size(); ++i)
      coarse[grid.first_node + grid.coarse_nodes[i]] = own[i];
    grid.grid.to_weights(&moments[grid.first_node]);
  }
  coarse_constant_ = log_widths - dot(coarse, plan_.nodes.log_widths);
  constant_ = log_widths - dot(moments, plan_.nodes.log_widths);
  coarse_nodes_.use(plan_.model, coarse.data(), plan_.each_node(), team);
  nodes_.use_each(plan_.model, moments.data(), plan_.each_node(), team);
  remaining_.use(plan_.model, weights, plan_.remaining_rows(), team);
}

void ReducedLikelihood::choose(bool coarse, const Quadrature& quadrature) {
  if (sampling_) sampling_->choose(coarse, quadrature);
  coarse_ = coarse;
  for (ParametricLikelihood* part : {&coarse_nodes_, &nodes_, &check_points_, &remaining_})
    part->integrate_by(quadrature);
  evaluated_.clear();
}

void ReducedLikelihood::evaluate(const double* parameters, Derivatives& sums, Team& team) {
  if (coarse_) {
    coarse_nodes_.evaluate(parameters, sums, team);
  } else {
    nodes_.evaluate(parameters, sums, at_nodes_.data(), team);
    plan_.nodes.subtract_log_widths(at_nodes_);
    evaluated_.assign(parameters, parameters + plan_.model.size());
  }
  if (remaining_.size() > 0) {
    remaining_.evaluate(parameters, part_, team);
    sums.add(part_);
  }
  sums.value += coarse_ ? coarse_constant_ : constant_;
  if (sampling_ && sums.value > -kInf) {
    sampling_->evaluate(parameters, part_, team);
    sums.add(part_, -1);
  }
}

void ReducedLikelihood::evaluate_nodes(const std::vector<double>& parameters, Team& team) {
  if (parameters == evaluated_) return;
  nodes_.evaluate(parameters.data(), part_, at_nodes_.data(), team);
  plan_.nodes.subtract_log_widths(at_nodes_);
  evaluated_ = parameters;
}

bool ReducedLikelihood::accurate(const std::vector<double>& parameters, const ErrorBounds& bounds,
                                 Team& team) {
  if (sampling_ && !sampling_->accurate(parameters, bounds, team)) return false;
  evaluate_nodes(parameters, team);
  check_points_.by_row(plan_.model, parameters.data(), at_checks_.data(), team);
  plan_.check_points.subtract_log_widths(at_checks_);
  return std::all_of(plan_.interpolants.begin(), plan_.interpolants.end(), [&](const auto& grid) {
    return grid.within(bounds, 1, &at_nodes_[grid.first_node * bounds.size()],
                       &at_checks_[grid.first_check * bounds.size()]);
  });
}

// For each interpolant, those of the log-likelihood and then of each score, in the Newton basis.
std::vector<double> ReducedLikelihood::score_coefficients(const std::vector<double>& parameters,
                                                          Team& team) {
  evaluate_nodes(parameters, team);
  const std::size_t width = 1 + parameters.size();
  std::vector<double> coefficients(at_nodes_.size());
  for (const Interpolant& grid : plan_.interpolants) {
    const std::size_t first = grid.first_node * width;
    grid.grid.find_coefficients(&at_nodes_[first], width, &coefficients[first]);
  }
  return coefficients;
}

void ReducedLikelihood::chunk_scores(std::size_t chunk, const double* parameters,
                                     const double* coefficients, Workspace& own,
                                     Buffer<double>& table, Team& team) const {
  const std::size_t size = plan_.model.size(), width = 1 + size, first = chunk * plan_.chunk_rows;
  table.assign(std::min(plan_.chunk_rows, plan_.rows.size - first) * width, 0.0);
  double* const values = renew(own.values, size * PointBatch::kStride);
  for_each_batch(chunk, own, [&](const Interpolant& grid) {
    const std::size_t count = own.batch.size;
    kernel_.interpolate(own.batch, grid.map, grid.lines,
                        coefficients + grid.first_node * width + grid.grid.size(), size, values,
                        own.scratch);
    for (std::size_t i = 0; i < count; ++i) {
      double* scores = &table[(own.batch.rows[i] - first) * width + 1];
      for (std::size_t j = 0; j < size; ++j) scores[j] = values[j * PointBatch::kStride + i];
    }
  });
  ParametricLikelihood remaining(plan_.rows, plan_.isa);
  remaining.use(plan_.model, weights_, plan_.rows_in(chunk, plan_.interpolants.size()), team);
  remaining.write_rows(parameters, {table.data(), first}, team);
}

void ReducedLikelihood::send_scores(const std::vector<double>& parameters, const RowSink& sink,
                                    Team& team) {
  const std::vector<double> coefficients = score_coefficients(parameters, team);
  const std::vector<double> of_sampling =
      sampling_ ? sampling_->score_coefficients(parameters, team) : std::vector<double>();
  workspaces_.resize(std::max(workspaces_.size(), std::min(team.workers(), plan_.n_chunks())));
  team.run(plan_.n_chunks(), [&](std::size_t chunk, std::size_t worker) {
    Team alone(&team);
    Workspace& own = workspaces_[worker];
    chunk_scores(chunk, parameters.data(), coefficients.data(), own, own.table, alone);
    if (sampling_) {
      sampling_->chunk_scores(chunk, parameters.data(), of_sampling.data(), own, own.of_sampling,
                              alone);
      for (std::size_t i = 0; i < own.table.size(); ++i) own.table[i] -= own.of_sampling[i];
    }
    const std::size_t first = chunk * plan_.chunk_rows;
    sink(chunk, std::min(first + plan_.chunk_rows, plan_.rows.size), {own.table.data(), first});
  });
}

}  // namespace recallsurv
