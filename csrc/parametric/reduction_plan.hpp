// The subdomains of a set of rows, and for each that repays one, a sparse grid on which to
// interpolate the rows' log-likelihood and scores.
//
// A grid suits the parameters for which it was grown. Whether it suits others is seen by setting
// the interpolant beside a few of the real rows in its subdomain, its "probes".
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "parametric/kernel.hpp"
#include "parametric/subdomains.hpp"

namespace recallsurv {

// The largest error allowed in a row's log-likelihood, and then in each of its scores.
using ErrorBounds = std::vector<double>;

// The term of a narrow window falls with the log of its width, which no polynomial can follow. In a
// subdomain where widths vary, that is taken out of the term and summed over the rows themselves.
struct GridRows : PseudoRows {
  std::vector<double> log_widths;  // or 0

  void add(const RowCoordinates& coordinates, const Subdomain& subdomain, const Coordinates& point);
  void add_node(const RowCoordinates& coordinates, const Subdomain& subdomain,
                const SparseGrid& grid, std::size_t node);
  // From a table of each row's log-likelihood and scores.
  void take_out_widths(std::vector<double>& terms) const;
};

struct Interpolant : Subdomain {
  SparseGrid grid{};
  std::vector<GridLine> lines{};
  // The few nodes that serve while the top is still far, and their numbers in `grid`.
  SparseGrid coarse{};
  std::vector<Index> coarse_nodes{};
  std::vector<double> probe_weights{};  // for each node, its weight at each probe
  std::size_t first_node = 0, first_probe = 0;

  // Whether the interpolant is within `fraction` of the bounds at the probes.
  bool within(const ErrorBounds& bounds, double fraction, const double* at_nodes,
              const double* at_probes) const;
};

struct ReductionPlan {
  // A grid is to have at most `nodes_per_row` as many nodes as its subdomain has rows.
  ReductionPlan(const Rows& rows, const double* weights, const Model& model, Isa isa,
                const double* parameters, const ErrorBounds& bounds, double nodes_per_row,
                Team& team);

  Selection each_node() const { return {0, node_order.size(), 1, node_order.data()}; }

  Rows rows;
  const Model& model;
  Isa isa;
  RowCoordinates coordinates;
  std::vector<Interpolant> subdomains;  // by pattern, and then the fullest first
  GridRows nodes, probes;
  std::vector<Index>
      node_order;       // in time within each subdomain, so that lanes need like quadratures
  double coverage = 0;  // about what fraction of the rows the subdomains hold
  // A truncated row's term is its window's less that of its limits. This is the plan for those.
  std::unique_ptr<ReductionPlan> sampling;
};

}  // namespace recallsurv
