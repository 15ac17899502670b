// Polynomial interpolation of a smooth function of each row's linear predictor.
//
// The line is cut into panels of one width, and each panel that holds a row has kNodes Chebyshev
// points. A function's values at the rows are then B f, for its values f at the nodes and a matrix
// B with kNodes entries a row. So a weighted sum over the rows, w' B f, is one over the nodes with
// the weights B' w, whatever the function: a curve at any age, its mean, or a derivative.
#pragma once

#include <cstddef>
#include <vector>

#include "threads/team.hpp"

namespace recallsurv {

class Interpolation {
 public:
  // For a function that is analytic and bounded within 1.5 widths of the line, the error is about
  // 1e-10.
  static constexpr std::size_t kNodes = 12;

  // Throws unless the width is positive and every value finite.
  Interpolation(const double* values, std::size_t size, double width);

  std::size_t size() const { return order_.size(); }
  // In increasing order. Those of a panel include its ends.
  const std::vector<double>& nodes() const { return nodes_; }

  // B' W x, from rows x `columns` to nodes x `columns`, both by row. W has the rows' weights.
  void to_nodes(const double* weights, const double* by_row, std::size_t columns, double* by_node,
                Team& team) const;
  // B f, from nodes x `columns` to rows x `columns`.
  void to_rows(const double* by_node, std::size_t columns, double* by_row, Team& team) const;

 private:
  // A task: some of the rows of one panel, as a range of `order_`.
  struct Piece {
    std::size_t panel, begin, end;
  };

  std::vector<std::size_t> order_;  // the rows, by panel
  std::vector<double> places_;      // of each row within its panel, from -1 to 1
  std::vector<Piece> pieces_;
  std::vector<double> nodes_;
};

}  // namespace recallsurv
