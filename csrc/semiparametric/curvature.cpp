// Without exact times the working cells are few, and the system C x = g is solved by a Cholesky
// factorisation. With them it is solved by conjugate gradients, under the two-level preconditioner
//
//   M^-1 = Z (Z' C Z)^-1 Z' + T^-1.
//
// The columns of Z interpolate linearly between a few coarse nodes, and span the free directions of
// the other parameters. T is the tridiagonal part of the nodes' block. The first term serves smooth
// directions, and the second those that oscillate.
#include "semiparametric/curvature.hpp"

#include <algorithm>
#include <cmath>

#include "recall/table_step.hpp"

namespace recallsurv::semiparametric {
namespace {

// Directions in which the likelihood is flat get this curvature, relative to the total weight.
constexpr double kMinDamping = 1e-14;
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

double along_move(const RecallTable::Move& move, const double* gradient) {
  return move.down.empty() ? gradient[move.up[0]] : along(move, gradient);
}

}  // namespace

void Curvature::clear(std::size_t n_cells, const Regression& model, const Cohort& cohort) {
  n_nodes_ = n_cells + 1;
  n_others_ = model.n_others();
  column_.resize(n_others_);
  bordered_.clear();
  for (std::size_t i = 0, p = model.columns.size(); i < n_others_; ++i) {
    column_[i] = bordered_.size();
    if (i < p || cohort.in_split_row[i - p]) bordered_.push_back(i);
  }
  n_rows_ = cohort.size();
  total_ = cohort.total;
  const auto zero = [](Buffer<double>& values, std::size_t n) {
    std::fill_n(renew(values, n), n, 0.0);
  };
  zero(diagonal_, n_nodes_);
  zero(off_diagonal_, n_nodes_);
  zero(degree_, n_nodes_);
  zero(border_, n_nodes_ * bordered_.size());
  zero(corner_, n_others_ * n_others_);
  // Among few nodes most edges repeat.
  zero(merged_, n_nodes_ * n_nodes_ <= 4 * n_rows_ + 4096 ? n_nodes_ * n_nodes_ : 0);
  edges_.clear();
  if (merged_.empty()) edges_.reserve(cohort.n_pairs);
}

void Curvature::finish() {
  for (Index a = 0; a < n_nodes_ && !merged_.empty(); ++a) {
    for (Index b = a + 2; b < n_nodes_; ++b) {
      const double weight = merged_[a * n_nodes_ + b];
      if (weight != 0) edges_.push_back({a, b, weight});
    }
  }
  for (const Edge& edge : edges_) {
    degree_[edge.a] += edge.weight;
    degree_[edge.b] += edge.weight;
  }
  for (std::size_t i = 0; i < n_others_; ++i) {
    for (std::size_t j = 0; j < i; ++j) corner(j, i) = corner(i, j);
  }
}

void Curvature::reflect_negative_diagonal(double most) {
  for (std::size_t j = 1; j + 1 < n_nodes_; ++j) {
    const double own = diagonal_[j] + degree_[j] + off_diagonal_[j - 1] + off_diagonal_[j];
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
    const double *row = border_.data() + j * w, own = x[j],
                 weighted = off_diagonal_[j] * (own - x[j + 1]);
    y[j] = (weighted - from_below) + (diagonal_[j] + node_ridge_) * own + dot(row, given.data(), w);
    from_below = weighted;
    for (std::size_t c = 0; c < w; ++c) taken[c] += row[c] * own;
  }
  for (std::size_t c = 0; c < w; ++c) to_others[bordered_[c]] += taken[c];
  y[0] = y[top] = 0;
  for (const Edge& edge : edges_) {
    const double weighted = edge.weight * (x[edge.a] - x[edge.b]);
    y[edge.a] += weighted;
    y[edge.b] -= weighted;
  }
}

// The sizes make a factorisation cost about as much as a pass over the rows. Coarse nodes are close
// in log baseline as well as in count: in the tails a few nodes span many windows, which the
// tridiagonal level does not see.
void Curvature::choose_coarse(const Face& face, const Buffer<double>& increment) {
  const std::size_t top = n_nodes_ - 1;
  std::size_t n_free = top > 1;
  double span = 0;
  for (std::size_t j = 1; j + 1 < top; ++j) {
    if (!face.active[j]) ++n_free, span += increment[j];
  }
  const double root = std::cbrt(static_cast<double>(n_rows_));
  exact_ = static_cast<double>(n_free) <= 32 + 7 * root;
  const double parts = 8 + 3 * root, widest = span / parts;
  const std::size_t stride = exact_ ? 1 : 1 + n_free / static_cast<std::size_t>(parts);
  renew(coarse_of_, n_nodes_);
  renew(interpolation_, n_nodes_);
  first_node_.assign(top > 1, 1);
  double width = 0;
  for (std::size_t j = 1, passed = 0, last = 0; j < top; ++j) {
    if (j > 1 && !face.active[j - 1]) {
      width += increment[j - 1] + 1e-12;
      if (++passed - last == stride || width > widest || passed + 1 == n_free) {
        for (std::size_t k = first_node_.back(); k < j; ++k) interpolation_[k] /= width;
        first_node_.push_back(j);
        last = passed;
        width = 0;
      }
    }
    coarse_of_[j] = static_cast<Index>(first_node_.size() - 1);
    interpolation_[j] = width;
  }
  n_coarse_ = first_node_.size();
  first_node_.push_back(top);
}

// Fills the lower triangle. There is a spare row and column, for the weight of 0 past the last
// coarse node.
void Curvature::project_nodes() {
  const std::size_t top = n_nodes_ - 1, n = n_coarse_ + moves_->size(), w = width();
  coarse_.assign((n + 1) * (n + 1), 0.0);
  coarse_border_.assign((n_coarse_ + 1) * w, 0.0);
  const auto at = [&](std::size_t i, std::size_t j) -> double& { return coarse_[i * n + j]; };
  for (const Edge& edge : edges_) {
    const std::size_t a = coarse_of_[edge.a], b = coarse_of_[edge.b];
    if (exact_) {
      at(b, a) -= edge.weight;
      continue;
    }
    const double far = edge.weight * interpolation_[edge.b], near = edge.weight - far;
    const double fraction = interpolation_[edge.a];
    at(b, a) -= near * (1 - fraction);
    at(b, a + 1) -= near * fraction;
    at(b + 1, a) -= far * (1 - fraction);
    at(b + 1, a + 1) -= far * fraction;
  }
  for (std::size_t i = 0; i < n_coarse_; ++i) {
    at(i, i) *= 2;
    if (i > 0) at(i, i - 1) += at(i - 1, i);
  }
  for (std::size_t j = 1; j < top; ++j) {
    const std::size_t c = coarse_of_[j];
    const double far = interpolation_[j], near = 1 - far;
    const double own = diagonal_[j] + degree_[j] + node_ridge_;
    const double step = j + 1 == top ? 0 : (coarse_of_[j + 1] - c) + interpolation_[j + 1] - far;
    const double off_diagonal = off_diagonal_[j] * step * step;
    at(c, c) += own * near * near + off_diagonal;
    at(c + 1, c) += own * near * far - off_diagonal;
    at(c + 1, c + 1) += own * far * far + off_diagonal;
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
  rhs_.assign(q, 0.0);
  for (std::size_t c = 0, w = width(); c < n_coarse_; ++c) {
    for (std::size_t i = 0; i < w; ++i) rhs_[bordered_[i]] = coarse_border_[c * w + i];
    for (std::size_t m = 0; m < moves.size(); ++m) {
      coarse_[(n_coarse_ + m) * n + c] = along_move(moves[m], rhs_.data());
    }
  }
  for (std::size_t m = 0; m < moves.size(); ++m) {
    double* row = &coarse_[(n_coarse_ + m) * n];
    for (std::size_t i = 0; i < q; ++i) rhs_[i] = along_move(moves[m], &corner_[i * q]);
    add_move(moves[m], other_ridge_, rhs_.data());
    for (std::size_t k = 0; k <= m; ++k) row[n_coarse_ + k] = along_move(moves[k], rhs_.data());
  }
}

// Factors T, with its entries made positive. An active cell has an infinite off-diagonal weight.
void Curvature::eliminate(const Face& face) {
  const std::size_t top = n_nodes_ - 1;
  renew(pivots_, n_nodes_);
  double carried = 0;
  for (std::size_t j = 1; j < top; ++j) {
    const double own = std::abs(diagonal_[j] + degree_[j]) + node_ridge_ + carried;
    const double off_diagonal = std::abs(off_diagonal_[j]), inverse = 1 / (own + off_diagonal);
    pivots_[j] =
        j + 1 < top && face.active[j] ? Pivot{0, 1} : Pivot{inverse, off_diagonal * inverse};
    carried = own * pivots_[j].multiplier;
  }
}

bool Curvature::factor(const Face& face, const Buffer<double>& increment, double damping) {
  moves_ = &face.moves;
  other_ridge_ = 0.1 * (damping + kMinDamping) * total_;
  node_ridge_ = (damping + kMinDamping) * total_ / static_cast<double>(n_nodes_);
  choose_coarse(face, increment);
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
  rhs_.assign(n_coarse_ + moves.size() + 1, 0.0);
  for (std::size_t c = 0; c < n_coarse_; ++c) {
    const std::size_t begin = first_node_[c], n = first_node_[c + 1] - begin;
    const double far = dot(&residual[begin], &interpolation_[begin], n);
    rhs_[c] += sum(&residual[begin], n) - far;
    rhs_[c + 1] += far;
  }
  for (std::size_t m = 0; m < moves.size(); ++m) {
    rhs_[n_coarse_ + m] = along_move(moves[m], residual.data() + n_nodes_);
  }
  factor_.solve(rhs_.data());
  for (std::size_t m = 0; m < moves.size(); ++m) {
    add_move(moves[m], rhs_[n_coarse_ + m], direction.data() + n_nodes_);
  }
  if (!exact_) {
    double carried = 0;
    for (std::size_t j = 1; j < top; ++j) {
      const double rhs = residual[j] + carried;
      direction[j] = pivots_[j].inverse * rhs;
      carried = pivots_[j].multiplier * rhs;
    }
    for (std::size_t j = top; j-- > 1;) direction[j] += pivots_[j].multiplier * direction[j + 1];
  }
  for (std::size_t j = 1; j < top; ++j) {
    const double* near = &rhs_[coarse_of_[j]];
    direction[j] += near[0] + interpolation_[j] * (near[1] - near[0]);
  }
  return dot(residual, direction);
}

bool Curvature::solve(const Vector& gradient, double accuracy, Vector& x, Team& team) {
  const std::size_t n = size();
  const bool at_zero = std::all_of(x.begin(), x.end(), [](double value) { return value == 0; });
  residual_ = gradient;
  if (!at_zero) {
    multiply(x, product_);
    for (std::size_t i = 0; i < n; ++i) residual_[i] -= product_[i];
  }
  double norm = precondition(residual_, direction_);
  if (exact_) {
    for (std::size_t i = 0; i < n; ++i) x[i] += direction_[i];
    return std::isfinite(norm);
  }
  const double scale = at_zero ? norm : std::max(precondition(gradient, product_), 1e-12 * norm);
  for (int step = 0; step < kMaxSteps && norm > accuracy * accuracy * scale; ++step) {
    team.checkpoint();
    multiply(direction_, product_);
    const double curvature = dot(direction_, product_), length = norm / curvature;
    if (!(curvature > 0)) return false;
    for (std::size_t i = 0; i < n; ++i) {
      x[i] += length * direction_[i];
      residual_[i] -= length * product_[i];
    }
    Vector& scaled = product_;
    const double next = precondition(residual_, scaled), beta = next / norm;
    for (std::size_t i = 0; i < n; ++i) direction_[i] = scaled[i] + beta * direction_[i];
    norm = next;
  }
  return std::isfinite(norm);
}

}  // namespace recallsurv::semiparametric
