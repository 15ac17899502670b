// Without covariates, three numbers fix a row's term in the log-likelihood: the time at which its
// window starts (or ends, if it has no start), the time from its last finite end to the interview,
// and its width. A patch is a box in these, within which the term is smooth, for rows of one kind:
// with one label, and the same ends open.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "parametric/sparse_grid.hpp"

namespace recallsurv {

constexpr std::size_t kTimeAxis = 0, kElapsedAxis = 1, kWidthAxis = 2;

// From a patch's box to the cube of a grid. Positive times are taken on the log scale.
struct Chart {
  bool log_time;
  Coordinates center, scale;  // a scale of 0 marks an axis along which the rows do not vary

  bool varies(std::size_t axis) const { return scale[axis] > 0; }
  Coordinates to_cube(Coordinates place) const;
  Coordinates from_cube(Coordinates point) const;
};

struct Box {
  Coordinates least{kInf, kInf, kInf}, most{-kInf, -kInf, -kInf};

  bool holds(const Coordinates& place) const {
    bool inside = true;  // found without a branch, which rows in no order would defeat
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      inside &= place[axis] >= least[axis];
      inside &= place[axis] <= most[axis];
    }
    return inside;
  }
};

struct Patch : Box {
  std::size_t kind;
  std::vector<Coordinates> sample;  // of its rows' places
  Chart chart{};

  static Patch around(std::size_t kind, std::vector<Coordinates> sample, bool log_time);
  // The patch around the lower or the upper half of the box.
  Patch half(std::size_t axis, bool upper) const;
};

inline Rows untruncated(Rows rows) {
  rows.entry = rows.limit = nullptr;
  return rows;
}

// Rows that are made up, at places in patches.
struct MadeRows {
  std::vector<double> lower, upper, age, age_width;
  std::vector<std::uint8_t> label;

  std::size_t size() const { return lower.size(); }
  Rows view() const;
};

// Between rows and their places.
class Atlas {
 public:
  // Whether the rows' terms are smooth functions of their places.
  static bool possible(const Model& model);

  Atlas(const Rows& rows, const Model& model);

  std::size_t kinds() const { return kEnds * (1 + (recalled_ ? model_.n_labels : 0)); }
  static bool recalled(std::size_t kind) { return kind >= kEnds; }
  // No patch is of kind 0.
  std::size_t kind_of(std::size_t row) const {
    if (rows_.age_width && rows_.age_width[row] != rows_.age_width[0]) return 0;
    const std::size_t label = recalled_ ? static_cast<std::uint8_t>(rows_.label[row] + 1) : 0;
    return label * kEnds + (rows_.lower[row] > origin_) * kStart + (rows_.upper[row] < kInf) * kEnd;
  }
  Coordinates place_of(std::size_t row, std::size_t kind) const {
    const double first = (kind & kStart ? rows_.lower : rows_.upper)[row];
    const double last = (kind & kEnd ? rows_.upper : rows_.lower)[row];
    return {first, recalled(kind) || rows_.age_width ? rows_.age[row] - last : 0, last - first};
  }
  void make_row(std::size_t kind, const Coordinates& place, MadeRows& rows) const;

  // The boxes around every `stride`-th row with weight.
  std::vector<Patch> patches(const double* weights, std::size_t stride) const;

 private:
  static constexpr std::size_t kStart = 1, kEnd = 2, kEnds = 4;  // which of them are finite

  Rows rows_;
  const Model& model_;
  double origin_;
  bool recalled_;
};

}  // namespace recallsurv
