#include "parametric/prepared.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace recallsurv {

PreparedModel::Weighted& PreparedModel::under(const double* weights, Team& team) {
  const auto known = std::find_if(recent_.begin(), recent_.end(), [&](const Weighted& entry) {
    if (!weights || entry.given.empty()) return !weights && entry.given.empty();
    return std::memcmp(weights, entry.given.data(), n_rows_ * sizeof(double)) == 0;
  });
  if (known != recent_.end()) {
    recent_.splice(recent_.begin(), recent_, known);
    return recent_.front();
  }
  if (recent_.size() == 2) recent_.pop_back();
  // Merged rows span clusters.
  const Clusters clusters = distinct_.distinct().merged() ? Clusters{} : clusters_;
  recent_.push_front({{}, {}, nullptr, {distinct_.rows(), distinct_.model(), {}, isa_, clusters}});
  Weighted& entry = recent_.front();
  if (weights)
    weights = static_cast<const double*>(
        std::memcpy(renew(entry.given, n_rows_), weights, n_rows_ * sizeof(double)));
  entry.weights = distinct_.distinct().merge(weights, entry.sums, team);
  return entry;
}

ParametricFit PreparedModel::fit(const double* weights, std::vector<double> fixed,
                                 const double* start, bool rough, Team& team) {
  Weighted& own = under(weights, team);
  own.solver.hold(std::move(fixed));
  return own.solver.fit(own.weights, start, rough, team);
}

Derivatives PreparedModel::evaluate(const double* weights, const std::vector<double>& parameters,
                                    bool reduced, Team& team) {
  if (reduced) {
    if (auto sums = under(weights, team).solver.evaluate_reduced(parameters, team)) return *sums;
  }
  Buffer<double> merged;
  weights = distinct_.distinct().merge(weights, merged, team);
  ParametricLikelihood likelihood(distinct_.rows(), isa_);
  likelihood.use(distinct_.model(), weights, {0, distinct_.rows().size}, team);
  Derivatives sums;
  likelihood.evaluate(parameters.data(), sums, team);
  return sums;
}

std::vector<double> PreparedModel::cluster_scores(const double* weights,
                                                  const std::vector<double>& parameters,
                                                  Team& team) {
  const DistinctRows& rows = distinct_.distinct();
  if (!rows.merged()) {
    Weighted& own = under(weights, team);
    return own.solver.cluster_scores(own.weights, parameters, team);
  }
  const std::size_t width = 1 + parameters.size(), chunk = chunk_length(n_rows_, 8 * kBlock);
  Buffer<double> table(rows.rows().size * width);
  ParametricLikelihood(rows.rows(), isa_)
      .by_row(distinct_.model(), parameters.data(), table.data(), team);
  ClusterSums sums(clusters_, parameters.size());
  team.run_chunks(n_rows_, chunk, [&](std::size_t first, std::size_t last) {
    sums.set(first / chunk, first, last, weights,
             [&](std::size_t row) { return &table[rows.number_of(row) * width + 1]; });
  });
  return sums.totals();
}

}  // namespace recallsurv
