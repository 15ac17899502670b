// The first step of the reduction (reduction.hpp): rows as points in three coordinates, and the
// subdomains of that space within which a row's log-likelihood is smooth.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "parametric/sparse_grid.hpp"

namespace recallsurv {

// The time is a window's first finite end, and the width runs from there to its last finite end.
// The elapsed time runs from that end to the interview; it is 0 where the likelihood ignores it.
constexpr std::size_t kTimeAxis = 0, kElapsedAxis = 1, kWidthAxis = 2;

// The affine map from a box to the cube [-2, 2]^3 of a sparse grid, after taking the log of time if
// the family's times are positive.
struct CubeMap {
  bool log_time;
  Coordinates center, scale;  // a scale of 0 marks an axis along which the box has no extent

  bool varies(std::size_t axis) const { return scale[axis] > 0; }
  Coordinates to_cube(Coordinates point) const;
  Coordinates from_cube(Coordinates point) const;
};

struct Box {
  Coordinates least{kInf, kInf, kInf}, most{-kInf, -kInf, -kInf};

  bool contains(const Coordinates& point) const {
    double margin = kInf;  // found without a branch, which unsorted rows would mispredict
    for (std::size_t axis = 0; axis < kAxes; ++axis)
      margin = std::min(margin, std::min(point[axis] - least[axis], most[axis] - point[axis]));
    return margin >= 0;
  }
};

// The bounding box of a sample of the rows of one pattern.
struct Subdomain : Box {
  std::size_t pattern;
  std::vector<Coordinates> sample;
  CubeMap map{};

  static Subdomain bounding(std::size_t pattern, std::vector<Coordinates> sample, bool log_time);
  // The subdomain of the sample's points in the lower or the upper half of the box, halved in the
  // cube's coordinates.
  Subdomain half(std::size_t axis, bool upper) const;
};

// Synthetic rows at given points of subdomains, such as a grid's nodes.
struct PseudoRows {
  std::vector<double> lower, upper, age, age_width;
  std::vector<std::uint8_t> label;

  std::size_t size() const { return lower.size(); }
  Rows view() const;
};

// Converts between a row and its pattern and coordinates. The pattern is all that is discrete about
// a row: its label, and which ends of its window are finite.
class RowCoordinates {
 public:
  // Whether pattern and coordinates determine a row's log-likelihood, as a smooth function.
  static bool suffice(const Model& model);

  RowCoordinates(const Rows& rows, const Model& model);

  std::size_t n_patterns() const { return kEnds * (1 + (recalled_ ? model_.n_labels : 0)); }
  static bool has_recall(std::size_t pattern) { return pattern >= kEnds; }
  // A pattern with no finite end has no subdomain. A row whose age_width differs from row 0's is
  // given such a pattern, 0.
  std::size_t pattern_of(std::size_t row) const {
    if (rows_.age_width && rows_.age_width[row] != rows_.age_width[0]) return 0;
    const std::size_t label = recalled_ ? static_cast<std::uint8_t>(rows_.label[row] + 1) : 0;
    return label * kEnds + (rows_.lower[row] > origin_) * kStart + (rows_.upper[row] < kInf) * kEnd;
  }
  // Gives the coordinates of the rows of one pattern, which has a finite end.
  struct Reader {
    const double *first, *last, *age;  // the third is `last` if the elapsed time is ignored

    Coordinates operator()(std::size_t row) const {
      return {first[row], age[row] - last[row], last[row] - first[row]};
    }
  };
  Reader reader(std::size_t pattern) const {
    const double* last = pattern & kEnd ? rows_.upper : rows_.lower;
    const bool timed = has_recall(pattern) || rows_.age_width || (model_.misdated && rows_.age);
    return {pattern & kStart ? rows_.lower : rows_.upper, last, timed ? rows_.age : last};
  }
  // The inverse: the row with a pattern and coordinates.
  void append_row(std::size_t pattern, const Coordinates& point, PseudoRows& rows) const;

  // Built from every `stride`-th row, skipping those without positive weight.
  std::vector<Subdomain> subdomains(const double* weights, std::size_t stride) const;

 private:
  // pattern = (label + 1, or 0 without recall) * kEnds + the flags of the finite ends.
  static constexpr std::size_t kStart = 1, kEnd = 2, kEnds = 4;

  std::vector<std::vector<Coordinates>> sample_by_pattern(const double* weights,
                                                          std::size_t stride) const;

  Rows rows_;
  const Model& model_;
  double origin_;  // the lower limit of the support; a lower end here counts as infinite
  bool recalled_;
};

}  // namespace recallsurv
