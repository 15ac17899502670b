// The part of a reduction that does not depend on the weights: a sparse grid for each subdomain
// with enough rows, on which to interpolate their log-likelihood and scores, and the rows in each.
//
// A grid is refined for given parameters. Whether it is accurate for others is seen by comparing
// the interpolant with the exact values at a few of its rows, the "check points".
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "parametric/kernel.hpp"
#include "parametric/subdomains.hpp"

namespace recallsurv {

// The largest error allowed in a row's log-likelihood, and then in each of its scores.
using ErrorBounds = std::vector<double>;

// A narrow window's log-likelihood holds the log of its width, which no polynomial approximates
// near 0. In a subdomain where widths vary, that is subtracted, and summed over the rows exactly.
struct GridRows : PseudoRows {
  std::vector<double> log_widths;  // or 0

  void add(const RowCoordinates& coordinates, const Subdomain& subdomain, const Coordinates& point);
  void add_node(const RowCoordinates& coordinates, const Subdomain& subdomain,
                const SparseGrid& grid, std::size_t node);
  // In a table of each row's log-likelihood and scores.
  void subtract_log_widths(std::vector<double>& terms) const;
};

struct Interpolant : Subdomain {
  SparseGrid grid{};
  std::vector<GridLine> lines{};
  // The few nodes that suffice far from the maximum, and their numbers in `grid`.
  SparseGrid coarse{};
  std::vector<Index> coarse_nodes{};
  std::vector<double> check_weights{};  // each node's Lagrange polynomial at each check point
  std::size_t first_node = 0, first_check = 0;

  // Whether the error at the check points is within `fraction` of the bounds.
  bool within(const ErrorBounds& bounds, double fraction, const double* at_nodes,
              const double* at_checks) const;
};

class ReductionPlan {
 public:
  // A grid may have `nodes_per_row` x the rows of its subdomain that have weight.
  ReductionPlan(const Rows& rows, const double* weights, const Model& model, Isa isa,
                const double* parameters, const ErrorBounds& bounds, double nodes_per_row,
                Team& team);

  Selection each_node() const { return {0, node_order.size(), 1, node_order.data(), kSmallBlock}; }
  std::size_t n_chunks() const { return Team::count_chunks(rows.size, chunk_rows); }
  // The rows of a chunk in one interpolant's subdomain, or for an index past the last, in none.
  Selection rows_in(std::size_t chunk, std::size_t interpolant) const {
    const Index* start = &starts_[chunk * (interpolants.size() + 1) + interpolant];
    return {start[0], start[1], 1, sorted_rows_.data()};
  }
  Selection remaining_rows() const { return {0, remaining_.size(), 1, remaining_.data()}; }

  Rows rows;
  const Model& model;
  Isa isa;
  RowCoordinates coordinates;
  std::size_t chunk_rows;
  std::vector<Interpolant> interpolants;  // by pattern, and then those with most rows first
  GridRows nodes, check_points;
  // By time within each subdomain, so that the lanes of a vector need similar quadratures.
  std::vector<Index> node_order;
  double coverage = 0;  // about what fraction of the rows the subdomains contain
  // A truncated row's log-likelihood is its window's less that of its limits. This plans those.
  std::unique_ptr<ReductionPlan> sampling;

 private:
  void refine_grids(const double* weights, const double* parameters, const ErrorBounds& bounds,
                    double nodes_per_row, Team& team);
  void sort_chunk(std::size_t chunk, Buffer<Index>& workspace);

  Buffer<Index> sorted_rows_;  // by chunk, and then by interpolant
  std::vector<Index> starts_, remaining_;
};

}  // namespace recallsurv
