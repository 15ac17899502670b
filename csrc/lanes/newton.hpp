// Eight Newton steps, as in npmle/newton.hpp and npmle/preconditioner.hpp, on the cells that are
// free to move in some lane. There is no line search and no damping.

constexpr float kFixedPivot = 1e15f;
constexpr int kMaxRounds = 20, kMaxCgSteps = 25;

class NewtonSteps {
 public:
  NewtonSteps(Likelihoods& at, const RecallTable& table, double tolerance)
      : at_(at), table_(table), tolerance_(tolerance), tables_(kLanes, TableState(table)) {
    const std::size_t nodes = at.excess.size() + 1;
    for (auto* values :
         {&min_change_, &active_, &open_, &step_, &residual_, &direction_, &product_}) {
      values->resize(nodes);
    }
    factors_.resize(nodes);
    parts_.resize(nodes);
    cell_.resize(nodes);
    node_.resize(nodes);
    runs_.resize(at.shared.n_closed);
    pieces_.resize(at.shared.pieces.size());
    table_search_.resize(table.size());
    table_product_.resize(table.size());
  }

  // Moves the `live` lanes, which have been evaluated with curvature. Flags those whose conjugate
  // gradients ran into a bound.
  Floats take(Floats live, Floats accuracy, Team& team) {
    activate_empty_cells();
    keep_free_cells(live);
    for (std::size_t k = 0; k < kLanes; ++k) tables_[k].begin(at_.tables[k]);
    conjugate_gradients(live, accuracy * accuracy * icm_step(live, team));
    Floats outside{};
    for (std::size_t j = 0; j < n_; ++j) {
      outside = max(outside, less(step_[j + 1] - step_[j], min_change_[j]) - active_[j]);
    }
    each_table(live, [&](std::size_t k, TableState& own) {
      if (table_.advance(own.target.data(), own.rest.data()) < 1) outside.set(k, 1);
    });
    outside = outside * live;
    if (any(outside)) {
      icm_step(outside, team);
      for (std::size_t j = 1; j < n_; ++j) step_[j] += where(outside, direction_[j]);
    }
    move(live);
    return outside;
  }

 private:
  struct Elimination {
    Floats inverse_pivot, multiplier, em_inverse_pivot, em_multiplier;
  };
  struct Part {
    Floats icm, em;
  };
  struct TableState {
    explicit TableState(const RecallTable& table) : solver(table), scaled(table.size()) {}
    void begin(const Table& table) {
      target = table.values;
      residual = table.gradient;
      search.assign(scaled.size(), 0.0);
      rest = search;
    }
    TableStep solver;
    std::vector<double> scaled, target, residual, search;
    std::vector<double> rest;  // of the step, beyond `target`
  };

  template <class Visit>
  void each_table(Floats flag, Visit visit) {
    for (std::size_t k = 0; table_.estimated() && k < kLanes; ++k) {
      if (flag[k] > 0) visit(k, tables_[k]);
    }
  }

  // All but the one with the largest gradient in each run of them, if that exceeds the mean.
  void activate_empty_cells() {
    const Floats *mass = at_.in_single.mass.data(), *excess = at_.excess.data();
    Floats *active = active_.data(), largest{}, found{};
    const std::size_t n = at_.excess.size();
    for (std::size_t j = 0; j < n; ++j) {
      const Floats empty = 1 - positive(mass[j]);
      active[j] = empty * less(largest, excess[j]);
      largest = where(empty, max(largest, excess[j]));
    }
    for (std::size_t j = n; j-- > 0;) {
      const Floats empty = 1 - positive(mass[j]), freed = where(active[j] - found, active[j]);
      found = where(empty, max(found, active[j]));
      active[j] = empty - freed;
    }
  }

  // Drops the cells that are active in every live lane, and compacts the curvature in place.
  void keep_free_cells(Floats live) {
    const SharedCells& shared = at_.shared;
    const Floats *mass = at_.in_single.mass.data(), *excess = at_.excess.data();
    Floats *off_diagonal = at_.off_diagonal.data(), *diagonal = at_.diagonal.data(),
           *active = active_.data();
    Index *cell = cell_.data(), *node = node_.data(), kept = 0;
    const auto n = static_cast<Index>(at_.excess.size());
    for (Index j = 0; j < n; ++j) {
      node[j] = kept;
      cell[kept] = j;
      kept += any(live - active[j]);
    }
    node[n] = kept;
    cell[n_ = kept] = n;
    Floats before{};
    for (Index i = 0; i < kept; ++i) {
      const Index j = cell[i];
      Floats sum = diagonal[j + 1];
      for (Index between = j + 2; between <= cell[i + 1]; ++between) sum += diagonal[between];
      diagonal[i + 1] = sum;
      off_diagonal[i] = off_diagonal[j];
      active[i] = active[j];
      min_change_[i] = mass[j] * (float{kMinMassFraction} * positive(at_.in_single.weight[j]) - 1);
      // The gradient of an active cell cannot matter, and would swamp the digits of its
      // neighbours'.
      const Floats here = where(1 - active[i], excess[j]);
      residual_[i] = before - here;
      before = here;
      step_[i] = open_[i] = Floats{};
    }
    residual_[0] = residual_[kept] = step_[kept] = open_[kept] = Floats{};
    for (std::size_t i = 0; i < shared.runs.size(); ++i) {
      const Index lo = node[shared.runs[i].lo], hi = node[shared.runs[i].hi];
      if (i < shared.n_closed) {
        runs_[i] = {lo, hi};
      } else {
        open_[shared.runs[i].lo == 0 ? hi : lo] += at_.run_curvature[i];
      }
    }
    for (std::size_t i = 0; i < pieces_.size(); ++i) {
      pieces_[i] = {node[shared.pieces[i].lo], node[shared.pieces[i].hi], shared.pieces[i].entry};
    }
  }

  // Makes the ICM step from `step_` the search direction. Returns its gain to first order.
  Floats icm_step(Floats live, Team& team) {
    const std::size_t n = n_;
    const Floats *off_diagonal = at_.off_diagonal.data(), *diagonal = at_.diagonal.data(),
                 *min_change = min_change_.data();
    const Floats *step = step_.data(), *residual = residual_.data();
    Floats *active = active_.data(), *x = direction_.data(), gain{};
    Elimination* factors = factors_.data();
    for (int round = 0; round < kMaxRounds; ++round) {
      Floats pivot = all(kFixedPivot), rhs{}, above{}, violated{};
      for (std::size_t j = 0; j < n; ++j) {
        const Floats is_active = active[j],
                     shift = is_active * (min_change[j] - (step[j + 1] - step[j]));
        const Floats own = factors[j].inverse_pivot = (1 - is_active) / (pivot + off_diagonal[j]);
        const Floats next = factors[j].multiplier = off_diagonal[j] * own + is_active;
        x[j] = own * rhs - shift;
        rhs = next * rhs + (pivot * shift + residual[j + 1]);
        pivot = (pivot * off_diagonal[j]) * own + (pivot * is_active + diagonal[j + 1]);
      }
      gain = x[n] = Floats{};
      for (std::size_t j = n; j-- > 0;) {
        const Floats here = x[j] = x[j] + factors[j].multiplier * above;
        const Floats low = live * less((step[j + 1] - step[j]) + (above - here), min_change[j]);
        violated = max(violated, low - active[j]);
        active[j] = max(active[j], low);
        gain += here * residual[j];
        above = here;
      }
      x[0] = Floats{};
      if (!any(violated)) break;
    }
    each_table(live, [&](std::size_t k, TableState& own) {
      own.search = own.target;
      own.solver.maximize(own.residual.data(), at_.tables[k].curvature.data(), 1, 0.1 * tolerance_,
                          own.target.data(), team);
      for (std::size_t e = 0; e < table_.size(); ++e) own.search[e] = own.target[e] - own.search[e];
      gain.set(k, gain[k] + table_.gain(own.target.data(), own.residual.data(), own.search.data()));
    });
    return gain;
  }

  // Sets `product_` to the curvature times the search direction, whose component at node j is
  // next(j), called from the last node down. Returns direction . product.
  template <class Next>
  Floats multiply(Next next) {
    const Floats *off_diagonal = at_.off_diagonal.data(), *open = open_.data(),
                 *run_curvature = at_.run_curvature.data();
    Floats *x = direction_.data(), *y = product_.data(), curvature{}, above{}, outer{};
    for (std::size_t j = n_; j-- > 0;) {
      const Floats here = x[j] = j > 0 ? next(j) : Floats{},
                   weighted = off_diagonal[j] * (above - here);
      y[j + 1] = weighted + outer;
      outer = open[j] * here - weighted;
      curvature += weighted * above + outer * here;
      above = here;
    }
    y[0] = Floats{};
    const SharedCells::Span* runs = runs_.data();
    for (std::size_t i = 0, n_runs = runs_.size(); i < n_runs; ++i) {
      const auto [lo, hi] = runs[i];
      const Floats moved = x[hi] - x[lo], weighted = run_curvature[i] * moved;
      curvature += weighted * moved;
      y[hi] += weighted;
      y[lo] -= weighted;
    }
    curvature += multiply_mixtures();
    y[n_] = Floats{};
    return curvature;
  }

  Floats multiply_mixtures() {
    Floats *y = product_.data(), *dt = table_search_.data(), *yt = table_product_.data();
    Floats curvature{};
    for (std::size_t e = 0; e < table_.size(); ++e) {
      for (std::size_t k = 0; k < kLanes; ++k) {
        dt[e].set(k, tables_[k].search[e]);
        yt[e].set(k, tables_[k].search[e] * at_.tables[k].own_curvature[e]);
      }
    }
    for (std::size_t e = 0; e < table_.size(); ++e) curvature += dt[e] * yt[e];
    const Floats *x = direction_.data(), *table = at_.in_single.table.data();
    const Floats* masses = at_.piece_mass.data();
    const Piece* pieces = pieces_.data();
    for (std::size_t m = 0; m < at_.shared.mixtures.size(); ++m) {
      const auto [first, last] = at_.shared.mixtures[m];
      Floats moved{}, crossed{};
      for (Index i = first; i < last; ++i) {
        const Floats inside = x[pieces[i].hi] - x[pieces[i].lo];
        moved += table[pieces[i].entry] * inside + dt[pieces[i].entry] * masses[i];
        crossed += dt[pieces[i].entry] * inside;
      }
      const Floats score = at_.mixture_score[m], weighted = at_.mixture_curvature[m] * moved;
      curvature += weighted * moved - 2 * score * crossed;
      for (Index i = first; i < last; ++i) {
        const Piece piece = pieces[i];
        const Floats part = weighted * table[piece.entry] - score * dt[piece.entry];
        y[piece.hi] += part;
        y[piece.lo] -= part;
        yt[piece.entry] += weighted * masses[i] - score * (x[piece.hi] - x[piece.lo]);
      }
    }
    return curvature;
  }

  // Moves `length` along the search direction, and eliminates for the new residual. Returns
  // residual' M^-1 residual.
  Floats advance(Floats iterating, Floats length) {
    const Floats *x = direction_.data(), *y = product_.data();
    Floats *step = step_.data(), *residual = residual_.data();
    const Elimination* factors = factors_.data();
    Part *parts = parts_.data(), rhs{}, size{};
    for (std::size_t j = 0, n = n_; j < n; ++j) {
      const Floats icm = parts[j].icm = factors[j].inverse_pivot * rhs.icm;
      const Floats em = parts[j].em = factors[j].em_inverse_pivot * rhs.em;
      size.icm += icm * rhs.icm;
      size.em += em * rhs.em;
      step[j + 1] += where(iterating, length * x[j + 1]);
      const Floats left = residual[j + 1] = residual[j + 1] - where(iterating, length * y[j + 1]);
      rhs.icm = factors[j].multiplier * rhs.icm + left;
      rhs.em = factors[j].em_multiplier * rhs.em + left;
    }
    Floats both = float{kIcmWeight} * (size.icm + size.em);
    each_table(iterating, [&](std::size_t k, TableState& own) {
      for (std::size_t e = 0; e < table_.size(); ++e) {
        own.residual[e] -= length[k] * table_product_[e][k];
      }
      own.solver.step_on_face(own.residual.data(), own.scaled.data());
      both.set(k, both[k] + dot(own.residual, own.scaled));
    });
    return both;
  }

  // Takes the ICM step, and then conjugate gradients until residual' M^-1 residual falls to `goal`.
  void conjugate_gradients(Floats iterating, Floats goal) {
    Elimination* factors = factors_.data();
    Floats outside = all(1 / kFixedPivot);
    for (std::size_t j = 0; j < n_; ++j) {
      const Floats variance =
          (1 - active_[j]) * at_.in_single.mass[cell_[j]] * float{kEmWeight / kIcmWeight};
      factors[j].em_multiplier = outside / (outside + variance);
      factors[j].em_inverse_pivot = variance * factors[j].em_multiplier;
      outside += variance;
    }
    const Floats* x = direction_.data();
    const Part* parts = parts_.data();
    multiply([=](std::size_t j) { return x[j]; });
    Floats size = advance(iterating, all(1)), beta{};
    for (int i = 0; i < kMaxCgSteps && any(iterating = iterating * less(goal, size)); ++i) {
      each_table(iterating, [&](std::size_t k, TableState& own) {
        for (std::size_t e = 0; e < table_.size(); ++e) {
          own.search[e] = beta[k] * own.search[e] + own.scaled[e];
        }
      });
      const Floats curvature = multiply([=, icm = Floats{}, em = Floats{}](std::size_t j) mutable {
        icm = parts[j].icm + factors[j].multiplier * icm;
        em = parts[j].em + factors[j].em_multiplier * em;
        return beta * x[j] + float{kIcmWeight} * (icm + em);
      });
      iterating = iterating * positive(curvature);
      const Floats length = size / curvature, previous = size;
      each_table(iterating, [&](std::size_t k, TableState& own) {
        for (std::size_t e = 0; e < table_.size(); ++e) own.rest[e] += length[k] * own.search[e];
      });
      size = advance(iterating, length);
      beta = where(iterating, size / previous);
    }
  }

  void move(Floats live) {
    Floats* in_single = at_.in_single.mass.data();
    Doubles* in_double = at_.in_double.mass.data();
    for (std::size_t i = 0; i < n_; ++i) {
      const Index j = cell_[i];
      const Floats free = where(1 - active_[i], max(step_[i + 1] - step_[i], min_change_[i]));
      const Floats change = where(live, free + active_[i] * min_change_[i]);
      in_single[j] = narrow(in_double[j] = (in_double[j] + widen(change)) *
                                           widen(positive(in_single[j] + change)));
    }
    each_table(live, [&](std::size_t k, TableState& own) { at_.tables[k].values = own.target; });
  }

  Likelihoods& at_;
  const RecallTable& table_;
  const double tolerance_;
  std::vector<TableState> tables_;
  std::size_t n_ = 0;               // of the cells kept
  std::vector<Index> cell_, node_;  // the shared cell of each, and the node here of each shared one
  std::vector<SharedCells::Span> runs_;
  std::vector<Piece> pieces_;
  std::vector<Floats> min_change_, active_, open_, step_, residual_, direction_, product_;
  std::vector<Floats> table_search_, table_product_;
  std::vector<Elimination> factors_;
  std::vector<Part> parts_;
};
