// Eight Newton steps, as in npmle/newton.hpp and npmle/chain.hpp, on the cells that are free to
// move in some lane. There is no line search and no damping.

constexpr float kRigid = 1e15f;
constexpr int kMaxRounds = 20, kMaxConjugateSteps = 25;

class NewtonSteps {
 public:
  NewtonSteps(Likelihoods& at, const RecallTable& table, double tolerance)
      : at_(at), table_(table), tolerance_(tolerance), tables_(kLanes, TableMove(table)) {
    const std::size_t nodes = at.excess.size() + 1;
    for (auto* values : {&least_, &pinned_, &open_, &step_, &residual_, &search_, &product_}) {
      values->resize(nodes);
    }
    links_.resize(nodes);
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
    pin_empty_cells();
    keep_free_cells(live);
    for (std::size_t k = 0; k < kLanes; ++k) tables_[k].begin(at_.tables[k]);
    refine(live, accuracy * accuracy * bounded_step(live, team));
    Floats outside{};
    for (std::size_t j = 0; j < n_; ++j) {
      outside = max(outside, less(step_[j + 1] - step_[j], least_[j]) - pinned_[j]);
    }
    each_table(live, [&](std::size_t k, TableMove& own) {
      if (table_.advance(own.target.data(), own.rest.data()) < 1) outside.set(k, 1);
    });
    outside = outside * live;
    if (any(outside)) {
      bounded_step(outside, team);
      for (std::size_t j = 1; j < n_; ++j) step_[j] += where(outside, search_[j]);
    }
    move(live);
    return outside;
  }

 private:
  struct Link {
    Floats own, next, smooth_own, smooth_next;
  };
  struct Part {
    Floats rough, smooth;
  };
  struct TableMove {
    explicit TableMove(const RecallTable& table) : solver(table), scaled(table.size()) {}
    void begin(const Table& table) {
      target = table.values;
      residual = table.slopes;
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

  // All but the steepest of each run of them, if that is steeper than the mean.
  void pin_empty_cells() {
    const Floats *mass = at_.rough.mass.data(), *excess = at_.excess.data();
    Floats *pinned = pinned_.data(), record{}, found{};
    const std::size_t n = at_.excess.size();
    for (std::size_t j = 0; j < n; ++j) {
      const Floats empty = 1 - positive(mass[j]);
      pinned[j] = empty * less(record, excess[j]);
      record = where(empty, max(record, excess[j]));
    }
    for (std::size_t j = n; j-- > 0;) {
      const Floats empty = 1 - positive(mass[j]), freed = where(pinned[j] - found, pinned[j]);
      found = where(empty, max(found, pinned[j]));
      pinned[j] = empty - freed;
    }
  }

  // Closes up the ties and the diagonal in place.
  void keep_free_cells(Floats live) {
    const SharedCells& shared = at_.shared;
    const Floats *mass = at_.rough.mass.data(), *excess = at_.excess.data();
    Floats *tie = at_.tie.data(), *diagonal = at_.diagonal.data(), *pinned = pinned_.data();
    Index *cell = cell_.data(), *node = node_.data(), kept = 0;
    const auto n = static_cast<Index>(at_.excess.size());
    for (Index j = 0; j < n; ++j) {
      node[j] = kept;
      cell[kept] = j;
      kept += any(live - pinned[j]);
    }
    node[n] = kept;
    cell[n_ = kept] = n;
    Floats before{};
    for (Index i = 0; i < kept; ++i) {
      const Index j = cell[i];
      Floats sum = diagonal[j + 1];
      for (Index between = j + 2; between <= cell[i + 1]; ++between) sum += diagonal[between];
      diagonal[i + 1] = sum;
      tie[i] = tie[j];
      pinned[i] = pinned[j];
      least_[i] = mass[j] * (float{kLeastShare} * positive(at_.rough.weight[j]) - 1);
      // The slope of a pinned cell cannot matter, and would swamp the digits of its neighbours'.
      const Floats here = where(1 - pinned[i], excess[j]);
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
        open_[shared.runs[i].lo == 0 ? hi : lo] += at_.run_tie[i];
      }
    }
    for (std::size_t i = 0; i < pieces_.size(); ++i) {
      pieces_[i] = {node[shared.pieces[i].lo], node[shared.pieces[i].hi], shared.pieces[i].entry};
    }
  }

  // Makes the ICM step from `step_` the search direction. Returns its gain to first order.
  Floats bounded_step(Floats live, Team& team) {
    const std::size_t n = n_;
    const Floats *tie = at_.tie.data(), *diagonal = at_.diagonal.data(), *least = least_.data();
    const Floats *step = step_.data(), *residual = residual_.data();
    Floats *pinned = pinned_.data(), *x = search_.data(), gain{};
    Link* links = links_.data();
    for (int round = 0; round < kMaxRounds; ++round) {
      Floats stiffness = all(kRigid), load{}, above{}, violated{};
      for (std::size_t j = 0; j < n; ++j) {
        const Floats held = pinned[j], shift = held * (least[j] - (step[j + 1] - step[j]));
        const Floats own = links[j].own = (1 - held) / (stiffness + tie[j]);
        const Floats next = links[j].next = tie[j] * own + held;
        x[j] = own * load - shift;
        load = next * load + (stiffness * shift + residual[j + 1]);
        stiffness = (stiffness * tie[j]) * own + (stiffness * held + diagonal[j + 1]);
      }
      gain = x[n] = Floats{};
      for (std::size_t j = n; j-- > 0;) {
        const Floats here = x[j] = x[j] + links[j].next * above;
        const Floats low = live * less((step[j + 1] - step[j]) + (above - here), least[j]);
        violated = max(violated, low - pinned[j]);
        pinned[j] = max(pinned[j], low);
        gain += here * residual[j];
        above = here;
      }
      x[0] = Floats{};
      if (!any(violated)) break;
    }
    each_table(live, [&](std::size_t k, TableMove& own) {
      own.search = own.target;
      own.solver.maximize(own.residual.data(), at_.tables[k].curvature.data(), 1, 0.1 * tolerance_,
                          own.target.data(), team);
      for (std::size_t e = 0; e < table_.size(); ++e) own.search[e] = own.target[e] - own.search[e];
      gain.set(k, gain[k] + table_.gain(own.target.data(), own.residual.data(), own.search.data()));
    });
    return gain;
  }

  // Sets `product_` to the curvature times the search direction, after next(j) has given each
  // node's part of that from the top down. Returns the product of the two.
  template <class Next>
  Floats multiply(Next next) {
    const Floats *tie = at_.tie.data(), *open = open_.data(), *run_tie = at_.run_tie.data();
    Floats *x = search_.data(), *y = product_.data(), curvature{}, above{}, outer{};
    for (std::size_t j = n_; j-- > 0;) {
      const Floats here = x[j] = j > 0 ? next(j) : Floats{}, pull = tie[j] * (above - here);
      y[j + 1] = pull + outer;
      outer = open[j] * here - pull;
      curvature += pull * above + outer * here;
      above = here;
    }
    y[0] = Floats{};
    const SharedCells::Span* runs = runs_.data();
    for (std::size_t i = 0, n_runs = runs_.size(); i < n_runs; ++i) {
      const auto [lo, hi] = runs[i];
      const Floats moved = x[hi] - x[lo], pull = run_tie[i] * moved;
      curvature += pull * moved;
      y[hi] += pull;
      y[lo] -= pull;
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
    const Floats *x = search_.data(), *table = at_.rough.table.data();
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
      const Floats slope = at_.mixture_slope[m], pull = at_.mixture_tie[m] * moved;
      curvature += pull * moved - 2 * slope * crossed;
      for (Index i = first; i < last; ++i) {
        const Piece piece = pieces[i];
        const Floats part = pull * table[piece.entry] - slope * dt[piece.entry];
        y[piece.hi] += part;
        y[piece.lo] -= part;
        yt[piece.entry] += pull * masses[i] - slope * (x[piece.hi] - x[piece.lo]);
      }
    }
    return curvature;
  }

  // Moves `length` along the search direction, and begins to precondition the new residual. Returns
  // the size of that.
  Floats advance(Floats going, Floats length) {
    const Floats *x = search_.data(), *y = product_.data();
    Floats *step = step_.data(), *residual = residual_.data();
    const Link* links = links_.data();
    Part *parts = parts_.data(), load{}, size{};
    for (std::size_t j = 0, n = n_; j < n; ++j) {
      const Floats rough = parts[j].rough = links[j].own * load.rough;
      const Floats smooth = parts[j].smooth = links[j].smooth_own * load.smooth;
      size.rough += rough * load.rough;
      size.smooth += smooth * load.smooth;
      step[j + 1] += where(going, length * x[j + 1]);
      const Floats left = residual[j + 1] = residual[j + 1] - where(going, length * y[j + 1]);
      load.rough = links[j].next * load.rough + left;
      load.smooth = links[j].smooth_next * load.smooth + left;
    }
    Floats both = float{kRoughShare} * (size.rough + size.smooth);
    each_table(going, [&](std::size_t k, TableMove& own) {
      for (std::size_t e = 0; e < table_.size(); ++e) {
        own.residual[e] -= length[k] * table_product_[e][k];
      }
      own.solver.step_on_face(own.residual.data(), own.scaled.data());
      both.set(k, both[k] + dot(own.residual, own.scaled));
    });
    return both;
  }

  // Takes the bounded step, and then conjugate gradients until the size falls to `goal`.
  void refine(Floats going, Floats goal) {
    Link* links = links_.data();
    Floats outside = all(1 / kRigid);
    for (std::size_t j = 0; j < n_; ++j) {
      const Floats give =
          (1 - pinned_[j]) * at_.rough.mass[cell_[j]] * float{kSmoothShare / kRoughShare};
      links[j].smooth_next = outside / (outside + give);
      links[j].smooth_own = give * links[j].smooth_next;
      outside += give;
    }
    const Floats* x = search_.data();
    const Part* parts = parts_.data();
    multiply([=](std::size_t j) { return x[j]; });
    Floats size = advance(going, all(1)), keep{};
    for (int i = 0; i < kMaxConjugateSteps && any(going = going * less(goal, size)); ++i) {
      each_table(going, [&](std::size_t k, TableMove& own) {
        for (std::size_t e = 0; e < table_.size(); ++e) {
          own.search[e] = keep[k] * own.search[e] + own.scaled[e];
        }
      });
      const Floats curvature =
          multiply([=, rough = Floats{}, smooth = Floats{}](std::size_t j) mutable {
            rough = parts[j].rough + links[j].next * rough;
            smooth = parts[j].smooth + links[j].smooth_next * smooth;
            return keep * x[j] + float{kRoughShare} * (rough + smooth);
          });
      going = going * positive(curvature);
      const Floats length = size / curvature, previous = size;
      each_table(going, [&](std::size_t k, TableMove& own) {
        for (std::size_t e = 0; e < table_.size(); ++e) own.rest[e] += length[k] * own.search[e];
      });
      size = advance(going, length);
      keep = where(going, size / previous);
    }
  }

  void move(Floats live) {
    Floats* rough = at_.rough.mass.data();
    Doubles* fine = at_.fine.mass.data();
    for (std::size_t i = 0; i < n_; ++i) {
      const Index j = cell_[i];
      const Floats free = where(1 - pinned_[i], max(step_[i + 1] - step_[i], least_[i]));
      const Floats change = where(live, free + pinned_[i] * least_[i]);
      rough[j] = narrow(fine[j] = (fine[j] + widen(change)) * widen(positive(rough[j] + change)));
    }
    each_table(live, [&](std::size_t k, TableMove& own) { at_.tables[k].values = own.target; });
  }

  Likelihoods& at_;
  const RecallTable& table_;
  const double tolerance_;
  std::vector<TableMove> tables_;
  std::size_t n_ = 0;               // of the cells kept
  std::vector<Index> cell_, node_;  // the shared cell of each, and the node here of each shared one
  std::vector<SharedCells::Span> runs_;
  std::vector<Piece> pieces_;
  std::vector<Floats> least_, pinned_, open_, step_, residual_, search_, product_;
  std::vector<Floats> table_search_, table_product_;
  std::vector<Link> links_;
  std::vector<Part> parts_;
};
