// Without exact times the working cells are few, and the equations are solved directly. With them,
// by conjugate gradients on two levels: the same direct solution on a coarse line of nodes takes
// the smooth directions, and a tridiagonal one the rough.
#include "semiparametric/curvature.hpp"

#include <algorithm>
#include <cmath>

#include "recall/table_step.hpp"

namespace recallsurv::semiparametric {
namespace {

// Directions that the data leave level need a little curvature, as a share of the total weight.
constexpr double kLeastDamping = 1e-14;
constexpr double kRidge = 1e-13;  // of each pivot, against rounding
constexpr int kMaxSteps = 500;

double along_move(const RecallTable::Move& move, const double* slopes) {
  return move.down.empty() ? slopes[move.up[0]] : along(move, slopes);
}

}  // namespace

void Curvature::clear(std::size_t n_cells, std::size_t n_others, const Cohort& cohort) {
  n_nodes_ = n_cells + 1;
  n_others_ = n_others;
  n_rows_ = cohort.size();
  total_ = cohort.total;
  const auto zero = [](Buffer<double>& values, std::size_t n) {
    std::fill_n(renew(values, n), n, 0.0);
  };
  zero(diagonal_, n_nodes_);
  zero(tie_, n_nodes_);
  zero(linked_, n_nodes_);
  zero(border_, n_nodes_ * n_others);
  zero(corner_, n_others * n_others);
  // Among few nodes most links repeat.
  zero(merged_, n_nodes_ * n_nodes_ <= 4 * n_rows_ + 4096 ? n_nodes_ * n_nodes_ : 0);
  links_.clear();
  if (merged_.empty()) links_.reserve(cohort.n_pairs);
}

void Curvature::finish() {
  for (Index a = 0; a < n_nodes_ && !merged_.empty(); ++a) {
    for (Index b = a + 2; b < n_nodes_; ++b) {
      const double weight = merged_[a * n_nodes_ + b];
      if (weight != 0) links_.push_back({a, b, weight});
    }
  }
  for (const Link& link : links_) {
    linked_[link.a] += link.weight;
    linked_[link.b] += link.weight;
  }
  for (std::size_t i = 0; i < n_others_; ++i) {
    for (std::size_t j = 0; j < i; ++j) corner(j, i) = corner(i, j);
  }
}

void Curvature::multiply(const Vector& x, Vector& y) const {
  const std::size_t q = n_others_, top = n_nodes_ - 1;
  renew(y, size());
  const double* others = x.data() + n_nodes_;
  double* to_others = y.data() + n_nodes_;
  for (std::size_t i = 0; i < q; ++i) {
    to_others[i] = dot(&corner_[i * q], others, q) + other_ridge_ * others[i];
  }
  double from_below = 0;
  for (std::size_t j = 1; j < top; ++j) {
    const double *row = border_.data() + j * q, own = x[j], pull = tie_[j] * (own - x[j + 1]);
    y[j] = (pull - from_below) + (diagonal_[j] + node_ridge_) * own + dot(row, others, q);
    from_below = pull;
    for (std::size_t i = 0; i < q; ++i) to_others[i] += row[i] * own;
  }
  y[0] = y[top] = 0;
  for (const Link& link : links_) {
    const double pull = link.weight * (x[link.a] - x[link.b]);
    y[link.a] += pull;
    y[link.b] -= pull;
  }
}

// The sizes make a factorisation cost about as much as a pass over the rows.
void Curvature::choose_coarse(const Face& face, const Buffer<double>& rise) {
  const std::size_t top = n_nodes_ - 1;
  std::size_t n_free = top > 1;
  for (std::size_t j = 1; j + 1 < top; ++j) n_free += !face.pinned[j];
  const double root = std::cbrt(static_cast<double>(n_rows_));
  exact_ = static_cast<double>(n_free) <= 32 + 7 * root;
  const std::size_t stride = exact_ ? 1 : 1 + n_free / static_cast<std::size_t>(8 + 3 * root);
  renew(blend_, n_nodes_);
  n_coarse_ = top > 1;
  double width = 0;
  for (std::size_t j = 1, from = 1, passed = 0; j < top; ++j) {
    if (j > 1 && !face.pinned[j - 1]) {
      width += rise[j - 1] + 1e-12;
      if (++passed % stride == 0 || passed + 1 == n_free) {
        for (; from < j; ++from) blend_[from].share /= width;
        ++n_coarse_;
        width = 0;
      }
    }
    blend_[j] = {static_cast<Index>(n_coarse_ - 1), width};
  }
}

// Fills the lower triangle. There is a spare row and column, for shares of 0 in a node too many.
void Curvature::project_nodes() {
  const std::size_t top = n_nodes_ - 1, n = n_coarse_ + moves_->size(), q = n_others_;
  coarse_.assign((n + 1) * (n + 1), 0.0);
  coarse_border_.assign((n_coarse_ + 1) * q, 0.0);
  const auto at = [&](std::size_t i, std::size_t j) -> double& { return coarse_[i * n + j]; };
  for (const Link& link : links_) {
    const Blend a = blend_[link.a], b = blend_[link.b];
    if (exact_) {
      at(b.coarse, a.coarse) -= link.weight;
      continue;
    }
    const double far = link.weight * b.share, near = link.weight - far;
    at(b.coarse, a.coarse) -= near * (1 - a.share);
    at(b.coarse, a.coarse + 1) -= near * a.share;
    at(b.coarse + 1, a.coarse) -= far * (1 - a.share);
    at(b.coarse + 1, a.coarse + 1) -= far * a.share;
  }
  for (std::size_t i = 0; i < n_coarse_; ++i) {
    at(i, i) *= 2;
    if (i > 0) at(i, i - 1) += at(i - 1, i);
  }
  for (std::size_t j = 1; j < top; ++j) {
    const std::size_t c = blend_[j].coarse;
    const double far = blend_[j].share, near = 1 - far;
    const double own = diagonal_[j] + linked_[j] + node_ridge_;
    const double step = j + 1 == top ? 0 : (blend_[j + 1].coarse - c) + blend_[j + 1].share - far;
    const double tie = tie_[j] * step * step;
    at(c, c) += own * near * near + tie;
    at(c + 1, c) += own * near * far - tie;
    at(c + 1, c + 1) += own * far * far + tie;
    const double* row = border_.data() + j * q;
    double* to = coarse_border_.data() + c * q;
    for (std::size_t i = 0; i < q; ++i) {
      to[i] += near * row[i];
      to[q + i] += far * row[i];
    }
  }
}

void Curvature::project_others() {
  const std::vector<RecallTable::Move>& moves = *moves_;
  const std::size_t n = n_coarse_ + moves.size(), q = n_others_;
  load_.resize(q);
  for (std::size_t m = 0; m < moves.size(); ++m) {
    double* row = &coarse_[(n_coarse_ + m) * n];
    for (std::size_t c = 0; c < n_coarse_; ++c) {
      row[c] = along_move(moves[m], &coarse_border_[c * q]);
    }
    for (std::size_t i = 0; i < q; ++i) load_[i] = along_move(moves[m], &corner_[i * q]);
    add_move(moves[m], other_ridge_, load_.data());
    for (std::size_t k = 0; k <= m; ++k) row[n_coarse_ + k] = along_move(moves[k], load_.data());
  }
}

// Keeps the ties and the whole diagonal, made positive. A pinned cell is an infinite tie.
void Curvature::eliminate(const Face& face) {
  const std::size_t top = n_nodes_ - 1;
  renew(pivots_, n_nodes_);
  double carried = 0;
  for (std::size_t j = 1; j < top; ++j) {
    const double own = std::abs(diagonal_[j] + linked_[j]) + node_ridge_ + carried;
    const double tie = std::abs(tie_[j]), inverse = 1 / (own + tie);
    pivots_[j] = j + 1 < top && face.pinned[j] ? Pivot{0, 1} : Pivot{inverse, tie * inverse};
    carried = own * pivots_[j].next;
  }
}

bool Curvature::factor(const Face& face, const Buffer<double>& rise, double damping) {
  moves_ = &face.moves;
  other_ridge_ = 0.1 * (damping + kLeastDamping) * total_;
  node_ridge_ = (damping + kLeastDamping) * total_ / static_cast<double>(n_nodes_);
  choose_coarse(face, rise);
  project_nodes();
  project_others();
  if (!exact_) eliminate(face);
  const std::size_t n = n_coarse_ + face.moves.size();
  ridge_.resize(n);
  for (std::size_t i = 0; i < n; ++i) ridge_[i] = kRidge * coarse_[i * n + i];
  return factor_.factor(coarse_, ridge_);
}

// Returns residual . direction.
double Curvature::precondition(const Vector& residual, Vector& direction) {
  const std::vector<RecallTable::Move>& moves = *moves_;
  const std::size_t top = n_nodes_ - 1;
  std::fill_n(renew(direction, size()), size(), 0.0);
  load_.assign(n_coarse_ + moves.size() + 1, 0.0);
  for (std::size_t j = 1; j < top; ++j) {
    const double far = blend_[j].share * residual[j];
    load_[blend_[j].coarse] += residual[j] - far;
    load_[blend_[j].coarse + 1] += far;
  }
  for (std::size_t m = 0; m < moves.size(); ++m) {
    load_[n_coarse_ + m] = along_move(moves[m], residual.data() + n_nodes_);
  }
  factor_.solve(load_.data());
  for (std::size_t m = 0; m < moves.size(); ++m) {
    add_move(moves[m], load_[n_coarse_ + m], direction.data() + n_nodes_);
  }
  if (!exact_) {
    double carried = 0;
    for (std::size_t j = 1; j < top; ++j) {
      const double load = residual[j] + carried;
      direction[j] = pivots_[j].own * load;
      carried = pivots_[j].next * load;
    }
    for (std::size_t j = top; j-- > 1;) direction[j] += pivots_[j].next * direction[j + 1];
  }
  for (std::size_t j = 1; j < top; ++j) {
    const double* near = &load_[blend_[j].coarse];
    direction[j] += near[0] + blend_[j].share * (near[1] - near[0]);
  }
  return dot(residual, direction);
}

bool Curvature::solve(const Vector& slopes, double accuracy, Vector& x, Team& team) {
  const std::size_t n = size();
  const bool at_zero = std::all_of(x.begin(), x.end(), [](double value) { return value == 0; });
  residual_ = slopes;
  if (!at_zero) {
    multiply(x, product_);
    for (std::size_t i = 0; i < n; ++i) residual_[i] -= product_[i];
  }
  double energy = precondition(residual_, search_);
  if (exact_) {
    for (std::size_t i = 0; i < n; ++i) x[i] += search_[i];
    return std::isfinite(energy);
  }
  const double scale = at_zero ? energy : std::max(precondition(slopes, scaled_), 1e-12 * energy);
  for (int step = 0; step < kMaxSteps && energy > accuracy * accuracy * scale; ++step) {
    team.checkpoint();
    multiply(search_, product_);
    const double bend = dot(search_, product_), length = energy / bend;
    if (!(bend > 0)) return false;
    for (std::size_t i = 0; i < n; ++i) {
      x[i] += length * search_[i];
      residual_[i] -= length * product_[i];
    }
    const double next = precondition(residual_, scaled_), turn = next / energy;
    for (std::size_t i = 0; i < n; ++i) search_[i] = scaled_[i] + turn * search_[i];
    energy = next;
  }
  return std::isfinite(energy);
}

}  // namespace recallsurv::semiparametric
