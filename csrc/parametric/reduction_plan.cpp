#include "parametric/reduction_plan.hpp"

#include <algorithm>
#include <cmath>
#include <list>
#include <utility>

#include "parametric/likelihood.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kProbes = 8;
// Beyond so many nodes, a row's moments cost as much as its terms, with an integral and without.
constexpr std::size_t kMostNodes = 3000, kMostPlainNodes = 800;
// A subdomain that needs too high a degree is halved, at most so many times.
constexpr int kMostHalvings = 5;
// The boxes come from a sample of about this many rows for each smooth stretch of the family, or
// one in kSparsest if that is more. A row outside them stays a row, so that a wild one costs no
// grid its accuracy.
constexpr std::size_t kSampled = 4096, kSparsest = 61;
// A grid keeps the terms above this fraction of the bounds, which leaves distance_to_kink for the
// parameters to move. If its probes are then beyond the second fraction, it tries once more with a
// tenth.
constexpr double kKeptFraction = 0.1, kCheckFraction = 0.3;
// A coarse grid keeps those above this multiple.
constexpr double kCoarseMultiple = 5e2;

// The rows at each end of each axis, where an interpolant is at its worst, and some others. The
// ends of a lone axis are nodes, and would prove nothing.
std::vector<Coordinates> probes_of(const Subdomain& subdomain) {
  std::vector<Coordinates> probes;
  for (std::size_t axis = 0; axis < kAxes; ++axis) {
    if (!subdomain.map.varies(axis)) continue;
    const auto ends = std::minmax_element(
        subdomain.sample.begin(), subdomain.sample.end(),
        [axis](const Coordinates& a, const Coordinates& b) { return a[axis] < b[axis]; });
    probes.insert(probes.end(), {*ends.first, *ends.second});
  }
  if (probes.size() == 2) probes.clear();
  // In order of time, so that the others are spread over the subdomain however the rows are sorted.
  std::vector<Coordinates> some;
  for (std::size_t i = 0; i < subdomain.sample.size(); i += 1 + subdomain.sample.size() / 64)
    some.push_back(subdomain.sample[i]);
  std::sort(some.begin(), some.end());
  for (std::size_t others = kProbes - probes.size(), i = 0; i < others; ++i)
    probes.push_back(some[(2 * i + 1) * some.size() / (2 * others)]);
  return probes;
}

bool below(const double* errors, const ErrorBounds& bounds, double fraction) {
  for (std::size_t i = 0; i < bounds.size(); ++i) {
    if (!(std::abs(errors[i]) <= fraction * bounds[i])) return false;
  }
  return true;
}

// A grid on its way. It reaches a little beyond each term that matters, until none there does.
class Refinement {
 public:
  Refinement(Subdomain subdomain, std::size_t most_nodes, int halvings, const ErrorBounds& bounds)
      : subdomain_{std::move(subdomain)},
        probes_(probes_of(subdomain_)),
        bounds_(bounds),
        width_(bounds.size()),
        most_nodes_(most_nodes),
        halvings_(halvings) {
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      if (subdomain_.map.varies(axis)) grid_.reach(0, axis, axis == kTimeAxis ? 7 : 3);
    }
  }

  // Adds the rows whose terms it needs next.
  void ask(const RowCoordinates& coordinates, GridRows& rows) const {
    if (state_ != State::kGrowing) return;
    for (std::size_t i = 0; known_ == 0 && i < kProbes; ++i)
      rows.add(coordinates, subdomain_, probes_[i]);
    for (std::size_t node = known_; node < grid_.size(); ++node)
      rows.add_node(coordinates, subdomain_, grid_, node);
  }

  // Takes those terms, and returns where they end.
  const double* learn(const double* terms) {
    if (state_ != State::kGrowing) return terms;
    if (known_ == 0) {
      at_probes_.assign(terms, terms + kProbes * width_);
      terms += kProbes * width_;
    }
    table_.resize(grid_.size() * (kAxes + 1) * width_);
    for (; known_ < grid_.size(); ++known_, terms += width_) {
      std::copy_n(terms, width_, record(known_, 0));
      grid_.find_surplus(known_, width_, table_.data());
    }
    while (state_ == State::kGrowing && grid_.size() == known_) {
      state_ = extend();
      if (state_ == State::kGrowing && grid_.size() == known_) settle();
    }
    return terms;
  }

  void finish(ReductionPlan& plan) {
    if (state_ != State::kDone) return;
    subdomain_.first_node = plan.nodes.size();
    subdomain_.first_probe = plan.probes.size();
    for (std::size_t node = 0; node < subdomain_.grid.size(); ++node) {
      plan.node_order.push_back(static_cast<Index>(plan.nodes.size()));
      plan.nodes.add_node(plan.coordinates, subdomain_, subdomain_.grid, node);
    }
    std::stable_sort(plan.node_order.begin() + static_cast<std::ptrdiff_t>(subdomain_.first_node),
                     plan.node_order.end(),
                     [&](Index a, Index b) { return plan.nodes.upper[a] < plan.nodes.upper[b]; });
    for (const Coordinates& point : probes_) plan.probes.add(plan.coordinates, subdomain_, point);
    plan.subdomains.push_back(std::move(subdomain_));
  }

  // Calls start(half, halvings) if the subdomain has just proved too long for one grid.
  template <class Start>
  void divide(Start start) {
    if (state_ != State::kTooLong) return;
    state_ = State::kLost;
    for (const bool upper : {false, true}) start(subdomain_.half(long_axis_, upper), halvings_ + 1);
  }

  bool comes_before(const Refinement& other) const {
    return subdomain_.pattern != other.subdomain_.pattern
               ? subdomain_.pattern < other.subdomain_.pattern
               : subdomain_.sample.size() > other.subdomain_.sample.size();
  }

 private:
  enum class State { kGrowing, kDone, kTooLong, kLost };

  double* record(std::size_t node, std::size_t stage) {
    return &table_[(node * (kAxes + 1) + stage) * width_];
  }

  // Judges the new nodes, and adds those that they call for.
  State extend() {
    for (std::size_t node = matters_.size(); node < known_; ++node) {
      if (!std::isfinite(*record(node, kAxes))) return State::kLost;
      matters_.push_back(!below(record(node, kAxes), bounds_, fraction_));
      for (std::size_t axis = 0; axis < kAxes && matters_.back(); ++axis) {
        if (!subdomain_.map.varies(axis)) continue;
        // One surplus may vanish by chance, so there are always two beyond.
        const std::size_t least = grid_.degrees(node)[axis] + std::size_t{2};
        if (least >= kLejaPoints) {
          long_axis_ = axis;
          return halvings_ < kMostHalvings ? State::kTooLong : State::kLost;
        }
        grid_.reach(node, axis, std::min(least + least / 7, kLejaPoints - 1));
      }
    }
    return grid_.size() <= std::min(2 * most_nodes_, most_nodes_ + 400) ? State::kGrowing
                                                                        : State::kLost;
  }

  // Keeps the nodes that matter, and puts them to the probes.
  void settle() {
    std::vector<Index> places;
    const SparseGrid& kept = subdomain_.grid = grid_.only(matters_, places);
    std::vector<double> at_nodes(kept.size() * width_);
    std::vector<bool> large(kept.size());
    subdomain_.lines.clear();
    for (std::size_t node = 0; node < kept.size(); ++node) {
      std::copy_n(record(places[node], 0), width_, &at_nodes[node * width_]);
      large[node] = !below(record(places[node], kAxes), bounds_, kCoarseMultiple);
      const Degrees& degrees = kept.degrees(node);
      if (degrees[0] == 0) subdomain_.lines.push_back({0, degrees[1], degrees[2]});
      ++subdomain_.lines.back().length;
    }
    subdomain_.coarse = kept.only(large, subdomain_.coarse_nodes);
    subdomain_.probe_weights.resize(kProbes * kept.size());
    std::vector<double> own(kept.size());
    for (std::size_t probe = 0; probe < kProbes; ++probe) {
      kept.weights_at(subdomain_.map.to_cube(probes_[probe]), own.data());
      for (std::size_t node = 0; node < own.size(); ++node)
        subdomain_.probe_weights[node * kProbes + probe] = own[node];
    }

    const bool close =
        subdomain_.within(bounds_, kCheckFraction, at_nodes.data(), at_probes_.data());
    if (kept.size() > most_nodes_ || (!close && fraction_ < kKeptFraction)) {
      state_ = State::kLost;
    } else if (close) {
      state_ = State::kDone;
    } else {
      fraction_ /= 10;
      matters_.clear();
    }
  }

  Interpolant subdomain_;
  std::vector<Coordinates> probes_;
  const ErrorBounds& bounds_;
  std::size_t width_, most_nodes_, known_ = 0;  // the last counts the nodes that have their terms
  int halvings_;
  std::size_t long_axis_ = 0;
  SparseGrid grid_;
  std::vector<double> table_, at_probes_;  // the first is that of `find_surplus`
  std::vector<bool> matters_;              // of each node that has been judged
  double fraction_ = kKeptFraction;
  State state_ = State::kGrowing;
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

void GridRows::take_out_widths(std::vector<double>& terms) const {
  for (std::size_t row = 0; row < size(); ++row)
    terms[row * (terms.size() / size())] -= log_widths[row];
}

bool Interpolant::within(const ErrorBounds& bounds, double fraction, const double* at_nodes,
                         const double* at_probes) const {
  const std::size_t width = bounds.size();
  for (std::size_t i = 0; i < width; ++i) {
    double errors[kProbes];
    for (std::size_t probe = 0; probe < kProbes; ++probe)
      errors[probe] = at_probes[probe * width + i];
    const double* weights = probe_weights.data();
    for (std::size_t node = 0; node < grid.size(); ++node, weights += kProbes) {
      for (std::size_t probe = 0; probe < kProbes; ++probe)
        errors[probe] -= weights[probe] * at_nodes[node * width + i];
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
    : rows(untruncated(data)), model(fitted), isa(chosen), coordinates(rows, fitted) {
  if (data.entry) {
    Rows limits = rows;
    limits.lower = data.entry;
    limits.upper = data.limit;
    limits.label = nullptr;
    sampling = std::make_unique<ReductionPlan>(limits, weights, model, isa, parameters, bounds,
                                               nodes_per_row, team);
  }
  const std::size_t stride =
      std::min((rows.size / kSampled / (1 + model.family->kinks().size())) | 1, kSparsest);
  std::list<Refinement> refinements;
  const auto start = [&](Subdomain subdomain, int halvings) {
    if (subdomain.sample.size() < kProbes) return;
    const auto held = static_cast<double>(subdomain.sample.size() * stride);
    const std::size_t most =
        std::min(static_cast<std::size_t>(nodes_per_row * held),
                 RowCoordinates::has_recall(subdomain.pattern) ? kMostNodes : kMostPlainNodes);
    refinements.emplace_back(std::move(subdomain), most, halvings, bounds);
  };
  for (Subdomain& subdomain : coordinates.subdomains(weights, stride))
    start(std::move(subdomain), 0);
  // In each round, the new nodes of all the grids are evaluated together.
  for (std::vector<double> terms;;) {
    team.checkpoint();
    GridRows asked;
    for (const Refinement& refinement : refinements) refinement.ask(coordinates, asked);
    if (asked.size() == 0) break;
    terms.resize(asked.size() * bounds.size());
    ParametricLikelihood(asked.view(), isa).by_row(model, parameters, terms.data(), team);
    asked.take_out_widths(terms);
    const double* next = terms.data();
    for (Refinement& refinement : refinements) next = refinement.learn(next);
    for (Refinement& refinement : refinements) refinement.divide(start);
  }
  refinements.sort([](const Refinement& a, const Refinement& b) { return a.comes_before(b); });
  for (Refinement& refinement : refinements) refinement.finish(*this);
  double held = 0, all = 0;
  for (const Subdomain& subdomain : subdomains)
    held += static_cast<double>(subdomain.sample.size());
  for (std::size_t row = 0; row < rows.size; row += stride) all += weight_of(weights, row) > 0;
  coverage = held > 0 ? held / all : 0;
}

}  // namespace recallsurv
