#include "parametric/reduction_plan.hpp"

#include <algorithm>
#include <cmath>
#include <list>
#include <utility>

#include "parametric/likelihood.hpp"
#include "vecmath/simd.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kChecks = 8;
// Beyond so many nodes, a row's moments cost as much as its likelihood, with an integral and
// without.
constexpr std::size_t kMostNodes = 3000, kMostPlainNodes = 800;
// A subdomain that needs too high a degree is halved, at most so many times.
constexpr int kMostHalvings = 5;
// The boxes come from a sample of about this many rows for each smooth piece of the density, or one
// in kSparsest if that is more. So an outlier mostly lies in none, and costs no grid its accuracy.
constexpr std::size_t kSampled = 4096, kSparsest = 61;
// A grid keeps the nodes whose surplus is above this fraction of the bounds, which leaves room for
// the parameters to move. If the error at its check points is then above the second fraction, it
// tries once more with a tenth.
constexpr double kKeptFraction = 0.1, kCheckFraction = 0.3;
// A coarse grid keeps those above this multiple.
constexpr double kCoarseMultiple = 5e2;

// The rows at each end of each axis, where the error of an interpolant is largest, and some others.
// The ends of a lone axis are nodes, where there is no error.
std::vector<Coordinates> check_points_of(const Subdomain& subdomain) {
  std::vector<Coordinates> points;
  for (std::size_t axis = 0; axis < kAxes; ++axis) {
    if (!subdomain.map.varies(axis)) continue;
    const auto ends = std::minmax_element(
        subdomain.sample.begin(), subdomain.sample.end(),
        [axis](const Coordinates& a, const Coordinates& b) { return a[axis] < b[axis]; });
    points.insert(points.end(), {*ends.first, *ends.second});
  }
  if (points.size() == 2) points.clear();
  // In order of time, so that the others are spread over the subdomain however the rows are sorted.
  std::vector<Coordinates> some;
  for (std::size_t i = 0; i < subdomain.sample.size(); i += 1 + subdomain.sample.size() / 64)
    some.push_back(subdomain.sample[i]);
  std::sort(some.begin(), some.end());
  for (std::size_t others = kChecks - points.size(), i = 0; i < others; ++i)
    points.push_back(some[(2 * i + 1) * some.size() / (2 * others)]);
  return points;
}

bool below(const double* errors, const ErrorBounds& bounds, double fraction) {
  for (std::size_t i = 0; i < bounds.size(); ++i) {
    if (!(std::abs(errors[i]) <= fraction * bounds[i])) return false;
  }
  return true;
}

// The adaptive refinement of one grid. Nodes are added beyond each whose surplus is significant,
// until none of the new ones is (Gerstner and Griebel 2003, Computing).
class Refinement {
 public:
  Refinement(Subdomain subdomain, std::size_t most_nodes, int halvings, const ErrorBounds& bounds)
      : result_{std::move(subdomain)},
        check_points_(check_points_of(result_)),
        bounds_(bounds),
        width_(bounds.size()),
        most_nodes_(most_nodes),
        halvings_(halvings) {
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      if (result_.map.varies(axis)) grid_.extend(0, axis, axis == kTimeAxis ? 7 : 3);
    }
  }

  // Adds the rows whose log-likelihood and scores it needs next.
  void request(const RowCoordinates& coordinates, GridRows& rows) const {
    if (state_ != State::kRefining) return;
    for (std::size_t i = 0; known_ == 0 && i < kChecks; ++i)
      rows.add(coordinates, result_, check_points_[i]);
    for (std::size_t node = known_; node < grid_.size(); ++node)
      rows.add_node(coordinates, result_, grid_, node);
  }

  // Takes those values, and returns where they end.
  const double* receive(const double* terms) {
    if (state_ != State::kRefining) return terms;
    if (known_ == 0) {
      at_checks_.assign(terms, terms + kChecks * width_);
      terms += kChecks * width_;
    }
    table_.resize(grid_.size() * (kAxes + 1) * width_);
    for (; known_ < grid_.size(); ++known_, terms += width_) {
      std::copy_n(terms, width_, record(known_, 0));
      grid_.find_surplus(known_, width_, table_.data());
    }
    while (state_ == State::kRefining && grid_.size() == known_) {
      state_ = extend();
      if (state_ == State::kRefining && grid_.size() == known_) prune();
    }
    return terms;
  }

  void finish(ReductionPlan& plan) {
    if (state_ != State::kDone) return;
    result_.first_node = plan.nodes.size();
    result_.first_check = plan.check_points.size();
    for (std::size_t node = 0; node < result_.grid.size(); ++node) {
      plan.node_order.push_back(static_cast<Index>(plan.nodes.size()));
      plan.nodes.add_node(plan.coordinates, result_, result_.grid, node);
    }
    std::stable_sort(plan.node_order.begin() + static_cast<std::ptrdiff_t>(result_.first_node),
                     plan.node_order.end(),
                     [&](Index a, Index b) { return plan.nodes.upper[a] < plan.nodes.upper[b]; });
    for (const Coordinates& point : check_points_)
      plan.check_points.add(plan.coordinates, result_, point);
    plan.interpolants.push_back(std::move(result_));
  }

  // Calls start(half, halvings) if the subdomain has just proved to need too high a degree.
  template <class Start>
  void divide(Start start) {
    if (state_ != State::kToHalve) return;
    state_ = State::kFailed;
    for (const bool upper : {false, true}) start(result_.half(halved_axis_, upper), halvings_ + 1);
  }

  bool comes_before(const Refinement& other) const {
    return result_.pattern != other.result_.pattern
               ? result_.pattern < other.result_.pattern
               : result_.sample.size() > other.result_.sample.size();
  }

 private:
  enum class State { kRefining, kDone, kToHalve, kFailed };

  double* record(std::size_t node, std::size_t stage) {
    return &table_[(node * (kAxes + 1) + stage) * width_];
  }

  // Tests the new nodes, and adds nodes beyond the significant ones.
  State extend() {
    for (std::size_t node = significant_.size(); node < known_; ++node) {
      if (!std::isfinite(*record(node, kAxes))) return State::kFailed;
      significant_.push_back(!below(record(node, kAxes), bounds_, fraction_));
      for (std::size_t axis = 0; axis < kAxes && significant_.back(); ++axis) {
        if (!result_.map.varies(axis)) continue;
        // One surplus may vanish by chance, so there are always two beyond.
        const std::size_t least = grid_.degrees(node)[axis] + std::size_t{2};
        if (least >= kLejaPoints) {
          halved_axis_ = axis;
          return halvings_ < kMostHalvings ? State::kToHalve : State::kFailed;
        }
        grid_.extend(node, axis, std::min(least + least / 7, kLejaPoints - 1));
      }
    }
    return grid_.size() <= std::min(2 * most_nodes_, most_nodes_ + 400) ? State::kRefining
                                                                        : State::kFailed;
  }

  // Keeps the significant nodes, and tests their interpolant at the check points.
  void prune() {
    std::vector<Index> places;
    const SparseGrid& kept = result_.grid = grid_.only(significant_, places);
    std::vector<double> at_nodes(kept.size() * width_);
    std::vector<bool> large(kept.size());
    result_.lines.clear();
    for (std::size_t node = 0; node < kept.size(); ++node) {
      std::copy_n(record(places[node], 0), width_, &at_nodes[node * width_]);
      large[node] = !below(record(places[node], kAxes), bounds_, kCoarseMultiple);
      const Degrees& degrees = kept.degrees(node);
      if (degrees[0] == 0) result_.lines.push_back({0, degrees[1], degrees[2]});
      ++result_.lines.back().length;
    }
    result_.coarse = kept.only(large, result_.coarse_nodes);
    result_.check_weights.resize(kChecks * kept.size());
    std::vector<double> own(kept.size());
    for (std::size_t check = 0; check < kChecks; ++check) {
      kept.weights_at(result_.map.to_cube(check_points_[check]), own.data());
      for (std::size_t node = 0; node < own.size(); ++node)
        result_.check_weights[node * kChecks + check] = own[node];
    }

    const bool close = result_.within(bounds_, kCheckFraction, at_nodes.data(), at_checks_.data());
    if (kept.size() > most_nodes_ || (!close && fraction_ < kKeptFraction)) {
      state_ = State::kFailed;
    } else if (close) {
      state_ = State::kDone;
    } else {
      fraction_ /= 10;
      significant_.clear();
    }
  }

  Interpolant result_;
  std::vector<Coordinates> check_points_;
  const ErrorBounds& bounds_;
  std::size_t width_, most_nodes_, known_ = 0;  // the last counts the nodes that have their values
  int halvings_;
  std::size_t halved_axis_ = 0;
  SparseGrid grid_;
  std::vector<double> table_, at_checks_;  // the first is that of `find_surplus`
  std::vector<bool> significant_;          // of each node that has been tested
  double fraction_ = kKeptFraction;
  State state_ = State::kRefining;
};

}  // namespace

void GridRows::add(const RowCoordinates& coordinates, const Subdomain& subdomain,
                   const Coordinates& point) {
  coordinates.append_row(subdomain.pattern, point, *this);
  log_widths.push_back(subdomain.map.varies(kWidthAxis) ? std::log(upper.back() - lower.back())
                                                        : 0);
}

void GridRows::add_node(const RowCoordinates& coordinates, const Subdomain& subdomain,
                        const SparseGrid& grid, std::size_t node) {
  Coordinates point = subdomain.map.from_cube(grid.point(node));
  for (std::size_t axis = 0; axis < kAxes; ++axis)  // against rounding
    point[axis] = std::clamp(point[axis], subdomain.least[axis], subdomain.most[axis]);
  add(coordinates, subdomain, point);
}

void GridRows::subtract_log_widths(std::vector<double>& terms) const {
  for (std::size_t row = 0; row < size(); ++row)
    terms[row * (terms.size() / size())] -= log_widths[row];
}

bool Interpolant::within(const ErrorBounds& bounds, double fraction, const double* at_nodes,
                         const double* at_checks) const {
  const std::size_t width = bounds.size();
  for (std::size_t i = 0; i < width; ++i) {
    double errors[kChecks];
    for (std::size_t check = 0; check < kChecks; ++check)
      errors[check] = at_checks[check * width + i];
    const double* weights = check_weights.data();
    for (std::size_t node = 0; node < grid.size(); ++node, weights += kChecks) {
      for (std::size_t check = 0; check < kChecks; ++check)
        errors[check] -= weights[check] * at_nodes[node * width + i];
    }
    for (const double error : errors) {
      if (!(std::abs(error) <= fraction * bounds[i])) return false;
    }
  }
  return true;
}

ReductionPlan::ReductionPlan(const Rows& data, const double* weights, const Model& fitted,
                             Isa chosen, const double* parameters, const ErrorBounds& bounds,
                             double nodes_per_row, Team& team)
    : rows(untruncated(data)),
      model(fitted),
      isa(chosen),
      coordinates(rows, fitted),
      chunk_rows(chunk_length(rows.size, 4 * kBlock)) {
  if (data.entry) {
    Rows limits = rows;
    limits.lower = data.entry;
    limits.upper = data.limit;
    limits.label = nullptr;
    sampling = std::make_unique<ReductionPlan>(limits, weights, model, isa, parameters, bounds,
                                               nodes_per_row, team);
  }
  refine_grids(weights, parameters, bounds, nodes_per_row, team);
  renew(sorted_rows_, rows.size);
  starts_.assign(n_chunks() * (interpolants.size() + 1) + 1, static_cast<Index>(rows.size));
  std::vector<Buffer<Index>> workspaces(std::min(team.workers(), n_chunks()));
  team.run(n_chunks(),
           [&](std::size_t chunk, std::size_t worker) { sort_chunk(chunk, workspaces[worker]); });
  for (std::size_t chunk = 0; chunk < n_chunks(); ++chunk) {
    const Selection own = rows_in(chunk, interpolants.size());
    remaining_.insert(remaining_.end(), own.listed + own.first, own.listed + own.last);
  }
}

// Rows are first sorted by pattern, so that the branches on it are predictable. Each subdomain then
// takes the rows that it contains, and leaves the others for the next.
void ReductionPlan::sort_chunk(std::size_t chunk, Buffer<Index>& workspace) {
  const RowCoordinates own = coordinates;
  const std::size_t first = chunk * chunk_rows, size = std::min(chunk_rows, rows.size - first);
  Index *const listed = renew(workspace, 2 * size), *const spare = listed + size;
  std::vector<Index> ends(own.n_patterns(), 0);
  vectorized([=] {
    RECALLSURV_INDEPENDENT
    for (std::size_t i = 0; i < size; ++i) spare[i] = static_cast<Index>(own.pattern_of(first + i));
  });
  for (std::size_t i = 0; i < size; ++i) ++ends[spare[i]];
  for (Index pattern = 0, place = 0; pattern < ends.size(); ++pattern)
    place += std::exchange(ends[pattern], place);
  for (std::size_t i = 0; i < size; ++i) listed[ends[spare[i]]++] = static_cast<Index>(first + i);

  Index *const sorted = sorted_rows_.data(), *start = &starts_[chunk * (interpolants.size() + 1)];
  std::size_t placed = first, n_remaining = 0, next = 0;
  for (std::size_t pattern = 0, begin = 0; pattern < ends.size(); begin = ends[pattern++]) {
    const RowCoordinates::Reader read = own.reader(pattern);
    std::size_t count = ends[pattern] - begin;
    Index* const left = listed + begin;
    for (; next < interpolants.size() && interpolants[next].pattern == pattern; ++next) {
      const Box box = interpolants[next];
      vectorized([=] {
        RECALLSURV_INDEPENDENT
        for (std::size_t i = 0; i < count; ++i) spare[i] = box.contains(read(left[i]));
      });
      *start++ = static_cast<Index>(placed);
      std::size_t kept = 0;
      for (std::size_t i = 0; i < count; ++i) {
        const Index inside = spare[i];
        sorted[placed] = left[kept] = left[i];
        placed += inside;
        kept += 1 - inside;
      }
      count = kept;
    }
    for (std::size_t i = 0; i < count; ++i) listed[n_remaining++] = left[i];
  }
  *start = static_cast<Index>(placed);
  std::copy_n(listed, n_remaining, sorted + placed);
}

void ReductionPlan::refine_grids(const double* weights, const double* parameters,
                                 const ErrorBounds& bounds, double nodes_per_row, Team& team) {
  const std::size_t stride =
      std::min((rows.size / kSampled / (1 + model.family->kinks().size())) | 1, kSparsest);
  std::list<Refinement> refinements;
  const auto start = [&](Subdomain subdomain, int halvings) {
    if (subdomain.sample.size() < kChecks) return;
    const auto held = static_cast<double>(subdomain.sample.size() * stride);
    const std::size_t most =
        std::min(static_cast<std::size_t>(nodes_per_row * held),
                 RowCoordinates::has_recall(subdomain.pattern) || model.misdated ? kMostNodes
                                                                                 : kMostPlainNodes);
    refinements.emplace_back(std::move(subdomain), most, halvings, bounds);
  };
  for (Subdomain& subdomain : coordinates.subdomains(weights, stride))
    start(std::move(subdomain), 0);
  // In each round, the new nodes of all the grids are evaluated together.
  for (std::vector<double> terms;;) {
    team.checkpoint();
    GridRows requested;
    for (const Refinement& refinement : refinements) refinement.request(coordinates, requested);
    if (requested.size() == 0) break;
    terms.resize(requested.size() * bounds.size());
    ParametricLikelihood(requested.view(), isa).by_row(model, parameters, terms.data(), team);
    requested.subtract_log_widths(terms);
    const double* next = terms.data();
    for (Refinement& refinement : refinements) next = refinement.receive(next);
    for (Refinement& refinement : refinements) refinement.divide(start);
  }
  refinements.sort([](const Refinement& a, const Refinement& b) { return a.comes_before(b); });
  for (Refinement& refinement : refinements) refinement.finish(*this);
  double held = 0, all = 0;
  for (const Subdomain& subdomain : interpolants)
    held += static_cast<double>(subdomain.sample.size());
  for (std::size_t row = 0; row < rows.size; row += stride) all += weight_of(weights, row) > 0;
  coverage = held > 0 ? held / all : 0;
}

}  // namespace recallsurv
