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

double sum(const double* x, std::size_t n) {
  double parts[4] = {0, 0, 0, 0};
  std::size_t i = 0;
  for (; i + 4 <= n; i += 4) {
    for (std::size_t k = 0; k < 4; ++k) parts[k] += x[i + k];
  }
  for (; i < n; ++i) parts[0] += x[i];
  return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

double along_move(const RecallTable::Move& move, const double* slopes) {
  return move.down.empty() ? slopes[move.up[0]] : along(move, slopes);
}

}  // namespace

void Curvature::clear(std::size_t n_cells, const Regression& model, const Cohort& cohort) {
  n_nodes_ = n_cells + 1;
  n_others_ = model.n_others();
  column_.resize(n_others_);
  bordered_.clear();
  for (std::size_t i = 0, p = model.columns.size(); i < n_others_; ++i) {
    column_[i] = bordered_.size();
    if (i < p || cohort.across[i - p]) bordered_.push_back(i);
  }
  n_rows_ = cohort.size();
  total_ = cohort.total;
  const auto zero = [](Buffer<double>& values, std::size_t n) {
    std::fill_n(renew(values, n), n, 0.0);
  };
  zero(diagonal_, n_nodes_);
  zero(tie_, n_nodes_);
  zero(linked_, n_nodes_);
  zero(border_, n_nodes_ * bordered_.size());
  zero(corner_, n_others_ * n_others_);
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

void Curvature::turn_down(double most) {
  for (std::size_t j = 1; j + 1 < n_nodes_; ++j) {
    const double own = diagonal_[j] + linked_[j] + tie_[j - 1] + tie_[j];
    if (own < 0 && -own < most) diagonal_[j] -= 2 * own;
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
  const std::size_t w = width();
  std::vector<double> given(w), taken(w, 0.0);
  for (std::size_t c = 0; c < w; ++c) given[c] = others[bordered_[c]];
  double from_below = 0;
  for (std::size_t j = 1; j < top; ++j) {
    const double *row = border_.data() + j * w, own = x[j], pull = tie_[j] * (own - x[j + 1]);
    y[j] = (pull - from_below) + (diagonal_[j] + node_ridge_) * own + dot(row, given.data(), w);
    from_below = pull;
    for (std::size_t c = 0; c < w; ++c) taken[c] += row[c] * own;
  }
  for (std::size_t c = 0; c < w; ++c) to_others[bordered_[c]] += taken[c];
  y[0] = y[top] = 0;
  for (const Link& link : links_) {
    const double pull = link.weight * (x[link.a] - x[link.b]);
    y[link.a] += pull;
    y[link.b] -= pull;
  }
}

// The sizes make a factorisation cost about as much as a pass over the rows. Coarse nodes are close
// in rise as well as in count: in the tails a few nodes span many windows, which the tridiagonal
// level does not see.
void Curvature::choose_coarse(const Face& face, const Buffer<double>& rise) {
  const std::size_t top = n_nodes_ - 1;
  std::size_t n_free = top > 1;
  double span = 0;
  for (std::size_t j = 1; j + 1 < top; ++j) {
    if (!face.pinned[j]) ++n_free, span += rise[j];
  }
  const double root = std::cbrt(static_cast<double>(n_rows_));
  exact_ = static_cast<double>(n_free) <= 32 + 7 * root;
  const double parts = 8 + 3 * root, widest = span / parts;
  const std::size_t stride = exact_ ? 1 : 1 + n_free / static_cast<std::size_t>(parts);
  renew(coarse_of_, n_nodes_);
  renew(share_, n_nodes_);
  first_node_.assign(top > 1, 1);
  double width = 0;
  for (std::size_t j = 1, passed = 0, last = 0; j < top; ++j) {
    if (j > 1 && !face.pinned[j - 1]) {
      width += rise[j - 1] + 1e-12;
      if (++passed - last == stride || width > widest || passed + 1 == n_free) {
        for (std::size_t k = first_node_.back(); k < j; ++k) share_[k] /= width;
        first_node_.push_back(j);
        last = passed;
        width = 0;
      }
    }
    coarse_of_[j] = static_cast<Index>(first_node_.size() - 1);
    share_[j] = width;
  }
  n_coarse_ = first_node_.size();
  first_node_.push_back(top);
}

// Fills the lower triangle. There is a spare row and column, for shares of 0 in a node too many.
void Curvature::project_nodes() {
  const std::size_t top = n_nodes_ - 1, n = n_coarse_ + moves_->size(), w = width();
  coarse_.assign((n + 1) * (n + 1), 0.0);
  coarse_border_.assign((n_coarse_ + 1) * w, 0.0);
  const auto at = [&](std::size_t i, std::size_t j) -> double& { return coarse_[i * n + j]; };
  for (const Link& link : links_) {
    const std::size_t a = coarse_of_[link.a], b = coarse_of_[link.b];
    if (exact_) {
      at(b, a) -= link.weight;
      continue;
    }
    const double far = link.weight * share_[link.b], near = link.weight - far;
    const double share = share_[link.a];
    at(b, a) -= near * (1 - share);
    at(b, a + 1) -= near * share;
    at(b + 1, a) -= far * (1 - share);
    at(b + 1, a + 1) -= far * share;
  }
  for (std::size_t i = 0; i < n_coarse_; ++i) {
    at(i, i) *= 2;
    if (i > 0) at(i, i - 1) += at(i - 1, i);
  }
  for (std::size_t j = 1; j < top; ++j) {
    const std::size_t c = coarse_of_[j];
    const double far = share_[j], near = 1 - far;
    const double own = diagonal_[j] + linked_[j] + node_ridge_;
    const double step = j + 1 == top ? 0 : (coarse_of_[j + 1] - c) + share_[j + 1] - far;
    const double tie = tie_[j] * step * step;
    at(c, c) += own * near * near + tie;
    at(c + 1, c) += own * near * far - tie;
    at(c + 1, c + 1) += own * far * far + tie;
    const double* row = border_.data() + j * w;
    double* to = coarse_border_.data() + c * w;
    for (std::size_t i = 0; i < w; ++i) {
      to[i] += near * row[i];
      to[w + i] += far * row[i];
    }
  }
}

void Curvature::project_others() {
  const std::vector<RecallTable::Move>& moves = *moves_;
  const std::size_t n = n_coarse_ + moves.size(), q = n_others_;
  load_.assign(q, 0.0);
  for (std::size_t c = 0, w = width(); c < n_coarse_; ++c) {
    for (std::size_t i = 0; i < w; ++i) load_[bordered_[i]] = coarse_border_[c * w + i];
    for (std::size_t m = 0; m < moves.size(); ++m) {
      coarse_[(n_coarse_ + m) * n + c] = along_move(moves[m], load_.data());
    }
  }
  for (std::size_t m = 0; m < moves.size(); ++m) {
    double* row = &coarse_[(n_coarse_ + m) * n];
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
  for (std::size_t c = 0; c < n_coarse_; ++c) {
    const std::size_t begin = first_node_[c], n = first_node_[c + 1] - begin;
    const double far = dot(&residual[begin], &share_[begin], n);
    load_[c] += sum(&residual[begin], n) - far;
    load_[c + 1] += far;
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
    const double* near = &load_[coarse_of_[j]];
    direction[j] += near[0] + share_[j] * (near[1] - near[0]);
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
  const double scale = at_zero ? energy : std::max(precondition(slopes, product_), 1e-12 * energy);
  for (int step = 0; step < kMaxSteps && energy > accuracy * accuracy * scale; ++step) {
    team.checkpoint();
    multiply(search_, product_);
    const double bend = dot(search_, product_), length = energy / bend;
    if (!(bend > 0)) return false;
    for (std::size_t i = 0; i < n; ++i) {
      x[i] += length * search_[i];
      residual_[i] -= length * product_[i];
    }
    Vector& scaled = product_;
    const double next = precondition(residual_, scaled), turn = next / energy;
    for (std::size_t i = 0; i < n; ++i) search_[i] = scaled[i] + turn * search_[i];
    energy = next;
  }
  return std::isfinite(energy);
}

}  // namespace recallsurv::semiparametric
