// The gradient and curvature of eight log-likelihoods, as in npmle/likelihood.hpp. The weights of
// each sum to 1. Its masses need not, and `excess` is the gradient less its mean.

// Added to a probability that may be zero where its weight is zero too.
constexpr float kTiny = 1e-15f;
// The curvature of every cell, so that flat directions have a finite Newton step.
constexpr float kRidge = 1e-6f;

// The first steps take these in single precision, and the last in double.
template <class Real>
struct Point {
  explicit Point(const SharedCells& shared)
      : weight(shared.n_terms()),
        mass(shared.ends.size()),
        prefix(mass.size() + 1),
        change(mass.size() + 1),
        table(shared.n_entries),
        table_gradient(shared.n_entries) {}

  std::vector<Real> weight, mass;
  std::vector<Real> prefix, change, table, table_gradient;  // scratch
};

// The recall tables are small, and are stepped one lane at a time.
struct Table {
  explicit Table(const RecallTable& table)
      : values(table.size()),
        gradient(table.size()),
        own_curvature(table.size()),
        curvature(table.size() * table.pieces()) {}

  std::vector<double> values, gradient, own_curvature, curvature;
};

struct Likelihoods {
  Likelihoods(const SharedCells& cells, const RecallTable& table)
      : shared(cells),
        width(table.pieces()),
        in_single(cells),
        in_double(cells),
        tables(kLanes, Table(table)),
        excess(cells.ends.size()),
        off_diagonal(excess.size()),
        diagonal(excess.size() + 1),
        run_curvature(cells.runs.size()),
        mixture_score(cells.mixtures.size()),
        mixture_curvature(cells.mixtures.size()),
        piece_mass(cells.pieces.size()),
        pairs(table.size() * width) {}

  void set_weights(const LaneSolver::Weights& weights) {
    const auto of_row = [&](Index i) {
      return Doubles{{{weights[0][i], weights[1][i], weights[2][i], weights[3][i]},
                      {weights[4][i], weights[5][i], weights[6][i], weights[7][i]}}};
    };
    Doubles *sums = in_double.weight.data(), total{};
    for (std::size_t t = 0; t < shared.n_terms(); ++t) sums[t] = Doubles{};
    for (const SharedCells::Use use : shared.rows) {
      const Doubles weight = of_row(use.row);
      sums[use.term] += weight;
      total += weight;
    }
    for (const SharedCells::Use use : shared.entries) sums[use.term] += of_row(use.row);
    const Doubles scale = 1 / total;
    for (std::size_t t = 0; t < shared.n_terms(); ++t) {
      in_single.weight[t] = narrow(sums[t] = sums[t] * scale);
    }
  }

  // Returns the largest excess.
  template <bool kCurvature, class Real>
  Floats evaluate(Point<Real>& at) {
    const std::size_t n = at.mass.size();
    const Real *mass = at.mass.data(), *weight = at.weight.data();
    Real *prefix = at.prefix.data(), *change = at.change.data(), sum{};
    Floats *diagonals = diagonal.data(), *run_curvatures = run_curvature.data();
    for (std::size_t j = 0; j <= n; ++j) {
      prefix[j] = sum;
      change[j] = Real{};
      if (kCurvature) diagonals[j] = Floats{};
      if (j < n) sum += mass[j];
    }
    const SharedCells::Span* runs = shared.runs.data();
    for (std::size_t i = 0, n_runs = shared.runs.size(); i < n_runs; ++i) {
      const auto [lo, hi] = runs[i];
      const Real inverse = 1 / (prefix[hi] - prefix[lo] + kTiny), score = weight[n + i] * inverse;
      change[lo] += score;
      change[hi] -= score;
      if (!kCurvature) continue;
      const Floats curvature = run_curvatures[i] = narrow(score * inverse);
      diagonals[lo] += curvature;
      diagonals[hi] += curvature;
    }
    add_mixtures<kCurvature>(at);
    finish_tables<kCurvature>(at);
    Real level = -1 / sum;
    Floats largest{}, *excesses = excess.data(), *off_diagonals = off_diagonal.data();
    for (std::size_t j = 0; j < n; ++j) {
      const Real inverse = 1 / (mass[j] + kTiny * kTiny), own = weight[j] * inverse;
      level += change[j];
      largest = max(largest, excesses[j] = narrow(level + own));
      if (kCurvature) off_diagonals[j] = narrow(own * inverse) + kRidge;
    }
    return largest;
  }

  const SharedCells& shared;
  const std::size_t width;
  Point<Floats> in_single;
  Point<Doubles> in_double;
  std::vector<Table> tables;
  std::vector<Floats> excess, off_diagonal, diagonal, run_curvature, mixture_score,
      mixture_curvature, piece_mass, pairs;

 private:
  template <bool kCurvature, class Real>
  void add_mixtures(Point<Real>& at) {
    for (std::size_t e = 0; e < shared.n_entries; ++e) {
      for (std::size_t k = 0; k < kLanes; ++k) at.table[e].set(k, tables[k].values[e]);
      in_single.table[e] = narrow(at.table[e]);
      at.table_gradient[e] = Real{};
    }
    for (Floats& pair : pairs) pair = Floats{};
    const Real *prefix = at.prefix.data(), *table = at.table.data();
    const Real* weight = at.weight.data() + shared.first_mixture();
    Real *change = at.change.data(), *table_gradient = at.table_gradient.data();
    Floats *masses = piece_mass.data(), *diagonals = diagonal.data();
    const Piece* pieces = shared.pieces.data();
    for (std::size_t m = 0; m < shared.mixtures.size(); ++m) {
      const auto [first, last] = shared.mixtures[m];
      Real probability{};
      for (Index i = first; i < last; ++i) {
        const Real inside = prefix[pieces[i].hi] - prefix[pieces[i].lo];
        masses[i] = narrow(inside);
        probability += table[pieces[i].entry] * inside;
      }
      const Real inverse = 1 / (probability + kTiny), score = weight[m] * inverse;
      const Floats curvature = mixture_curvature[m] = narrow(score * inverse);
      mixture_score[m] = narrow(score);
      const Index label_entry = pieces[first].entry - pieces[first].entry % Index(width);
      Floats before{};
      for (Index i = first; i < last; ++i) {
        const Piece piece = pieces[i];
        const Real part = score * table[piece.entry];
        change[piece.lo] += part;
        change[piece.hi] -= part;
        table_gradient[piece.entry] += score * (prefix[piece.hi] - prefix[piece.lo]);
        if (!kCurvature) continue;
        const Floats factor = in_single.table[piece.entry], own = curvature * masses[i];
        diagonals[piece.lo] += curvature * (factor - before) * (factor - before);
        before = factor;
        Floats* row = pairs.data() + (piece.entry * width - label_entry);
        for (Index k = i; k < last; ++k) row[pieces[k].entry] += own * masses[k];
      }
      if (kCurvature) diagonals[pieces[last - 1].hi] += curvature * before * before;
    }
  }

  template <bool kCurvature, class Real>
  void finish_tables(const Point<Real>& at) {
    for (std::size_t k = 0; k < kLanes; ++k) {
      Table& table = tables[k];
      for (std::size_t e = 0, l = 0; e < shared.n_entries; ++e, l = l + 1 < width ? l + 1 : 0) {
        const double inverse = 1 / (table.values[e] + 1e-300);
        const double score = at.weight[shared.first_entry() + e][k] * inverse;
        table.gradient[e] = score + at.table_gradient[e][k];
        if (!kCurvature) continue;
        for (std::size_t other = 0; other <= l; ++other) {
          table.curvature[e * width + other] = table.curvature[(e - l + other) * width + l] =
              pairs[e * width + other][k];
        }
        table.curvature[e * width + l] += table.own_curvature[e] = score * inverse;
      }
    }
  }
};
