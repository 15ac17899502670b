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
#include <cstring>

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

// Calls visit(edge) on one part of the edges.
template <class Visit>
void Curvature::each_edge(std::size_t part, std::size_t parts, Visit visit) const {
  for (const Buffer<Edge>& edges : edges_) {
    const Edge* edge = edges.data() + part * edges.size() / parts;
    for (const Edge* end = edges.data() + (part + 1) * edges.size() / parts; edge != end; ++edge)
      visit(*edge);
  }
}

void Curvature::assemble(std::size_t n_cells, const Regression& model, const Cohort& cohort,
                         std::size_t work, Team& team,
                         const std::function<void(std::size_t, std::size_t, Sums)>& add_rows) {
  n_coefficients_ = model.columns.size();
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
  const auto zeros = [&](Buffer<double>& values, std::size_t n) {
    return PartialSums::Array{n > 0 ? assign_zeros(team, values, n) : nullptr, n};
  };
  const bool merge =
      n_nodes_ * n_nodes_ <= 4 * n_rows_ + 4096;  // among few nodes most edges repeat
  const PartialSums::Array arrays[] = {zeros(diagonal_, n_nodes_),
                                       zeros(off_diagonal_, n_nodes_),
                                       zeros(border_, n_nodes_ * width()),
                                       zeros(corner_, n_others_ * n_others_),
                                       zeros(merged_, merge ? n_nodes_ * (n_nodes_ + 1) / 2 : 0),
                                       zeros(required_, n_cells)};
  std::size_t size = 0;
  for (const PartialSums::Array& array : arrays) size += array.size;
  const std::size_t parts = PartialSums::count_parts(work, size);
  edges_.resize(merge ? 1 : parts);
  partial_sums_.add(team, parts, arrays, [&](std::size_t part, const auto& own) {
    Buffer<Edge> edges;  // away from the cache lines of the other lists
    if (!merge)
      edges.swap(edges_[part]), edges.clear(), edges.reserve(cohort.n_pairs / parts * 9 / 8);
    Sums sums;
    sums.diagonal_ = own[0], sums.off_diagonal_ = own[1], sums.border_ = own[2];
    sums.corner_ = own[3], sums.merged_ = own[4], sums.required_ = own[5];
    sums.edges_ = &edges, sums.n_nodes_ = n_nodes_, sums.width_ = width(),
    sums.n_others_ = n_others_;
    add_rows(part, parts, sums);
    if (!merge) edges.swap(edges_[part]);
  });

  if (merge) edges_[0].clear();
  for (Index a = 0; a < n_nodes_ && merge; ++a) {
    for (Index b = a + 2; b < n_nodes_; ++b) {
      const double weight = merged_[pair(a, b, n_nodes_)];
      if (weight != 0) edges_[0].push_back({a, b, weight});
    }
  }
  n_edges_ = 0;
  for (const Buffer<Edge>& edges : edges_) n_edges_ += edges.size();
  const std::size_t edge_parts = PartialSums::count_parts(n_edges_, n_nodes_);
  partial_sums_.add(team, edge_parts, {zeros(degree_, n_nodes_)},
                    [&](std::size_t part, const auto& own) {
                      each_edge(part, edge_parts, [degree = own[0]](const Edge& edge) {
                        degree[edge.a] += edge.weight;
                        degree[edge.b] += edge.weight;
                      });
                    });
  for (std::size_t i = 0; i < n_others_; ++i) {
    for (std::size_t j = 0; j < i; ++j) corner_[j * n_others_ + i] = corner(i, j);
  }
}

void Curvature::reflect_negative_diagonal(double most) {
  for (std::size_t j = 1; j + 1 < n_nodes_; ++j) {
    const double own = diagonal_[j] + degree_[j] + off_diagonal_[j - 1] + off_diagonal_[j];
    if (own < 0 && -own < most) diagonal_[j] -= 2 * own;
  }
}

void Curvature::multiply(const Vector& vector, Vector& product, Team& team) {
  const std::size_t q = n_others_, top = n_nodes_ - 1, first = first_free_;
  const double *x = vector.data(), *others = x + n_nodes_;
  double *y = renew(product, size()), *to_others = y + n_nodes_;
  std::fill_n(to_others, first, 0.0);
  for (std::size_t i = first; i < q; ++i) {
    to_others[i] =
        dot(&corner_[i * q + first], others + first, q - first) + other_ridge_ * others[i];
  }

  // The tridiagonal terms and the border, in one pass over the inner nodes.
  const std::size_t stride = width(), w = stride - first;
  std::vector<double> given(w), taken(w, 0.0);
  for (std::size_t c = 0; c < w; ++c) given[c] = others[bordered_[first + c]];
  const Partition nodes(top - 1, PartialSums::count_parts(top * (1 + w / 4), w));
  partial_sums_.add(
      team, nodes.size(), {{taken.data(), w}}, [&](std::size_t part, const auto& own) {
        const std::size_t begin = 1 + nodes.begin(part), end = 1 + nodes.end(part);
        const double *off_diagonal = off_diagonal_.data(), *diagonal = diagonal_.data();
        const double *border = border_.data(), *by_column = given.data(), ridge = node_ridge_;
        vectorized([=, sums = own[0]] {
          using Four = Simd<double, 4>;
          for (std::size_t j = begin; j < end; ++j) {
            const double *row = border + j * stride + first, here = x[j];
            Four dots{};
            std::size_t c = 0;
            for (; c + 4 <= w; c += 4) {
              const Four entries = Four::load(row + c),
                         added = Four::load(sums + c) + entries * here;
              dots += entries * Four::load(by_column + c);
              std::memcpy(sums + c, &added, sizeof added);
            }
            double sum = dots.sum() + (diagonal[j] + ridge) * here;
            for (; c < w; ++c) sum += row[c] * by_column[c], sums[c] += row[c] * here;
            y[j] = sum +
                   (off_diagonal[j] * (here - x[j + 1]) + off_diagonal[j - 1] * (here - x[j - 1]));
          }
        });
      });
  for (std::size_t c = 0; c < w; ++c) to_others[bordered_[first + c]] += taken[c];
  y[0] = y[top] = 0;

  const std::size_t parts = PartialSums::count_parts(n_edges_, n_nodes_);
  partial_sums_.add(team, parts, {{y, n_nodes_}}, [&](std::size_t part, const auto& own) {
    each_edge(part, parts, [x, sums = own[0]](const Edge& edge) {
      const double weighted = edge.weight * (x[edge.a] - x[edge.b]);
      sums[edge.a] += weighted;
      sums[edge.b] -= weighted;
    });
  });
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
void Curvature::project_nodes(Team& team) {
  const std::size_t top = n_nodes_ - 1, n = n_coarse_ + moves_->size(), w = width();
  coarse_.assign((n + 1) * (n + 1), 0.0);
  coarse_border_.assign((n_coarse_ + 1) * w, 0.0);
  const PartialSums::Array arrays[] = {{coarse_.data(), n_coarse_ * (n + 1) + 1},
                                       {coarse_border_.data(), coarse_border_.size()}};
  const std::size_t parts = PartialSums::count_parts(
      (exact_ ? 1 : 3) * n_edges_ + top * (2 + w / 4), arrays[0].size + arrays[1].size);
  // The sums are a matrix that is later added to its transpose, so the diagonal gets half its
  // terms.
  partial_sums_.add(team, parts, arrays, [&](std::size_t part, const auto& sums) {
    const auto at = [n, matrix = sums[0]](std::size_t i, std::size_t j) -> double& {
      return matrix[i * n + j];
    };
    each_edge(part, parts, [&](const Edge& edge) {
      const std::size_t a = coarse_of_[edge.a], b = coarse_of_[edge.b];
      if (exact_) {
        at(b, a) -= edge.weight;
        return;
      }
      const double far = edge.weight * interpolation_[edge.b], near = edge.weight - far;
      const double fraction = interpolation_[edge.a];
      at(b, a) -= near * (1 - fraction);
      at(b, a + 1) -= near * fraction;
      at(b + 1, a) -= far * (1 - fraction);
      at(b + 1, a + 1) -= far * fraction;
    });
    for (std::size_t j = 1 + part * (top - 1) / parts, end = 1 + (part + 1) * (top - 1) / parts;
         j < end; ++j) {
      const std::size_t c = coarse_of_[j];
      const double far = interpolation_[j], near = 1 - far;
      const double own = diagonal_[j] + degree_[j] + node_ridge_;
      const double step = j + 1 == top ? 0 : (coarse_of_[j + 1] - c) + interpolation_[j + 1] - far;
      const double off_diagonal = off_diagonal_[j] * step * step;
      at(c, c) += (own * near * near + off_diagonal) / 2;
      at(c + 1, c) += own * near * far - off_diagonal;
      at(c + 1, c + 1) += (own * far * far + off_diagonal) / 2;
      const double* row = border_.data() + j * w;
      double* to = sums[1] + c * w;
      for (std::size_t i = first_free_; i < w; ++i) {
        to[i] += near * row[i];
        to[w + i] += far * row[i];
      }
    }
  });
  for (std::size_t i = 0; i < n_coarse_; ++i) {
    coarse_[i * n + i] *= 2;
    if (i > 0) coarse_[i * n + i - 1] += coarse_[(i - 1) * n + i];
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

bool Curvature::factor(const Face& face, const Buffer<double>& increment, double damping,
                       Team& team) {
  moves_ = &face.moves;
  const bool moves_coefficients = !face.moves.empty() && face.moves[0].down.empty();
  first_free_ = moves_coefficients ? 0 : n_coefficients_;
  other_ridge_ = 0.1 * (damping + kMinDamping) * total_;
  node_ridge_ = (damping + kMinDamping) * total_ / static_cast<double>(n_nodes_);
  choose_coarse(face, increment);
  project_nodes(team);
  bool positive = false;
  Team alone(&team);
  (count_parts(n_nodes_) > 1 ? team : alone)
      .run(exact_ ? 1 : 2, [&](std::size_t task, std::size_t) {
        if (task == 1) return eliminate(face);
        project_others();
        const std::size_t n = n_coarse_ + face.moves.size();
        ridge_.resize(n);
        for (std::size_t i = 0; i < n; ++i) ridge_[i] = kRidge * coarse_[i * n + i];
        positive = vectorized([this] { return factor_.factor(coarse_, ridge_); });
      });
  return positive;
}

// Sets direction = M^-1 residual, and returns residual . direction. The two terms of M^-1 are a
// task each.
double Curvature::precondition(const Vector& residual, Vector& direction, Team& team) {
  const std::vector<RecallTable::Move>& moves = *moves_;
  const std::size_t top = n_nodes_ - 1;
  const double* r = residual.data();
  double* z = renew(direction, size());
  const auto solve_coarse = [=, &moves] {
    rhs_.assign(n_coarse_ + moves.size() + 1, 0.0);
    for (std::size_t c = 0; c < n_coarse_; ++c) {
      const std::size_t begin = first_node_[c], n = first_node_[c + 1] - begin;
      const double far = dot(r + begin, &interpolation_[begin], n);
      rhs_[c] += sum(r + begin, n) - far;
      rhs_[c + 1] += far;
    }
    for (std::size_t m = 0; m < moves.size(); ++m)
      rhs_[n_coarse_ + m] = along_move(moves[m], r + n_nodes_);
    factor_.solve(rhs_.data());
  };
  const auto solve_tridiagonal = [=, pivots = pivots_.data()] {
    double carried = 0;
    for (std::size_t j = 1; j < top; ++j) {
      z[j] = pivots[j].inverse * (r[j] + carried);
      carried = pivots[j].multiplier * carried + pivots[j].multiplier * r[j];
    }
    carried = 0;
    for (std::size_t j = top; j-- > 1;) z[j] = carried = z[j] + pivots[j].multiplier * carried;
  };
  Team alone(&team);
  (count_parts(n_nodes_) > 1 ? team : alone)
      .run(exact_ ? 1 : 2, [&](std::size_t task, std::size_t) {
        task == 0 ? vectorized(solve_coarse) : vectorized(solve_tridiagonal);
      });
  z[0] = 0;
  std::fill(z + (exact_ ? 0 : top), z + size(), 0.0);
  for (std::size_t m = 0; m < moves.size(); ++m)
    add_move(moves[m], rhs_[n_coarse_ + m], z + n_nodes_);
  const double *coarse = rhs_.data(), *interpolation = interpolation_.data();
  return dot(r + n_nodes_, z + n_nodes_, n_others_) +
         sum_of(team, top - 1, [=, coarse_of = coarse_of_.data()](std::size_t inner) {
           const std::size_t j = inner + 1;
           const double near = coarse[coarse_of[j]], far = coarse[coarse_of[j] + 1];
           return r[j] * (z[j] += near + interpolation[j] * (far - near));
         });
}

bool Curvature::solve(const Vector& gradient, double accuracy, Vector& solution, Team& team) {
  const std::size_t n = size();
  double *x = solution.data(), *direction = renew(direction_, n), *product = renew(product_, n);
  const bool at_zero = std::all_of(x, x + n, [](double value) { return value == 0; });
  assign(team, residual_, gradient);
  double* residual = residual_.data();
  if (!at_zero) {
    multiply(solution, product_, team);
    each(team, n, [=](std::size_t i) { residual[i] -= product[i]; });
  }
  double norm = precondition(residual_, direction_, team);
  if (exact_) {
    for (std::size_t i = 0; i < n; ++i) x[i] += direction[i];
    return std::isfinite(norm);
  }
  const double scale =
      at_zero ? norm : std::max(precondition(gradient, product_, team), 1e-12 * norm);
  for (int step = 0; step < kMaxSteps && norm > accuracy * accuracy * scale; ++step) {
    team.checkpoint();
    multiply(direction_, product_, team);
    const double curvature =
        sum_of(team, n, [=](std::size_t i) { return direction[i] * product[i]; });
    if (!(curvature > 0)) return false;
    each(team, n, [=, length = norm / curvature](std::size_t i) {
      x[i] += length * direction[i];
      residual[i] -= length * product[i];
    });
    const double next = precondition(residual_, product_, team), beta = next / norm;
    each(team, n, [=](std::size_t i) { direction[i] = product[i] + beta * direction[i]; });
    norm = next;
  }
  return std::isfinite(norm);
}

}  // namespace recallsurv::semiparametric
