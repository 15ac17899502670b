// A pass over groups of rows, a vector at a time: each row's terms in its own predictors, and the
// chain rule from those to the model's parameters.
// Included once for each instruction set, inside a namespace; it brings in the rest of the kernel.

// clang-format off
#include "vecmath/functions.hpp"
#include "parametric/terms.hpp"
#include "families/table.hpp"
#include "parametric/smooth_recall.hpp"
#include "parametric/quadrature.hpp"
#include "parametric/piecewise.hpp"
#include "parametric/population.hpp"
#include "parametric/misdated.hpp"
#include "parametric/moments.hpp"
// clang-format on

// A row depends on the parameters through a few "predictors": the family's linear predictor and its
// shapes, the log-odds of never having the event, the drift and the noise of misdating, and those
// of the recall model. A "slot" is a parameter that enters one of them, times a column x of the
// design. With the row's gradient g and Hessian H in its predictors, slots i and j of the
// predictors p and q get g[p] x[i] and H[p][q] x[i] x[j].
//
// Slots are in order of predictor, whatever the order of the parameters. Those that every row has
// come first, so that a row without recall needs only a leading part of each array.
template <class Class>
class Sweep {
 public:
  explicit Sweep(const Pass& pass)
      : family_(*pass.model.family, pass.parameters + pass.model.at.shape.first),
        pass_(pass),
        model_(pass.model) {
    const bool piecewise = model_.recall == RecallKind::kPiecewise;
    const std::size_t pieces = piecewise ? model_.table.pieces() : 0, labels = model_.n_labels;
    const std::size_t slots = model_.size() - (piecewise ? model_.at.recall.size - pieces : 0);
    const std::size_t for_parts = pieces * sizeof(Part) / sizeof(V);
    const std::size_t predictors = family_.size() + 4 + 2 * labels + pieces;  // at most
    const std::size_t count = (1 + 2 * kWaiting) * slots + triangle(slots) +
                              (6 + kWaiting) * (predictors + triangle(predictors)) +
                              (1 + kNodes) * labels + for_parts;
    free_ = static_cast<V*>(pass.scratch.reserve(count * sizeof(V) + slots * sizeof(Slot)));
    for (Waiting& rows : waiting_) {
      rows = {V{}, take_terms(predictors), take(slots)};
      for (std::size_t slot = 0; slot < slots; ++slot) rows.columns[slot] = splat(1);
    }
    products_ = take(kWaiting * slots);
    gradient_ = take(slots);
    hessian_ = take(triangle(slots));
    for (RowTerms* terms : {&terms_, &answer_, &average_.sums, &misdated_.part, &misdated_.undated,
                            &misdated_.total.sums})
      *terms = take_terms(predictors);
    smooth_.logistic = {0, 0, nullptr, model_.odds.size() + 1, take(labels), take(kNodes * labels)};
    parts_ = reinterpret_cast<Part*>(take(for_parts));
    slots_ = reinterpret_cast<Slot*>(free_);
    list_slots(pieces);
    smooth_.with_hessian = !pass.sums.gradient.empty();

    if (model_.recall == RecallKind::kExponential) {
      smooth_.exponential = {std::exp(-pass.parameters[model_.at.recall.first]), false,
                             smooth_.logistic.probabilities};
    } else if ((smooth_.is_logistic = model_.recall == RecallKind::kLogistic)) {
      smooth_.logistic.others = labels - 1;
      smooth_.logistic.slopes = pass.parameters + model_.slope_of(1);
      smooth_.logistic_steepness = smooth_.logistic.steepness();
    }
    if (!model_.never.empty())
      never_ = NeverShare::of(splat(pass.parameters[model_.at.never.first]));
    if (model_.misdated) {
      const double* own = pass.parameters + model_.at.misdating.first;
      misdated_.model = {own[0],        own[1],           first_recall_ - 2,
                         first_recall_, &pass.quadrature, model_.family->kinks(),
                         nullptr,       nullptr,          &model_.table.knots()};
    }
  }

  void run(const Group& group) {
    const std::size_t slots = group.label == kNotYet ? slot_at_.recall.first : slot_at_.size;
    if (model_.recall == RecallKind::kPiecewise && group.label != kNotYet) {
      const Block own = slot_at_.recall;  // a row depends on the entries of its label alone
      for (std::size_t l = 0; l < own.size; ++l)
        slots_[own[l]].parameter = model_.at.recall[group.label * own.size + l];
    }
    const bool recalled = group.label != kNotYet,
               piecewise = model_.recall == RecallKind::kPiecewise;
    misdated_.model.smooth = recalled && !piecewise ? &smooth_ : nullptr;
    misdated_.model.entries = recalled && piecewise ? entries() : nullptr;
    smooth_.logistic.label = group.label;
    smooth_.exponential.forgot = group.label == 1;
    const bool summed = !pass_.sums.gradient.empty();
    V value{};
    for (std::size_t i = 0; i < slots; ++i) gradient_[i] = V{};
    for (std::size_t i = 0; i < triangle(slots); ++i) hessian_[i] = V{};

    std::size_t n_waiting = 0;
    Index padded_rows[kLanes];
    double padded_weights[kLanes];
    for (std::size_t first = group.first; first < group.last; first += kLanes) {
      if (++vectors_ % 32 == 0) pass_.team.checkpoint();
      const Index* rows = pass_.arrangement.rows.data() + first;
      const double* weights = pass_.arrangement.weights.data() + first;
      const std::size_t used = group.last - first < kLanes ? group.last - first : kLanes;
      if (used < kLanes) {  // spare lanes repeat the first row, with no weight
        for (std::size_t lane = 0; lane < kLanes; ++lane) {
          padded_rows[lane] = rows[lane < used ? lane : 0];
          padded_weights[lane] = lane < used ? weights[lane] : 0;
        }
        rows = padded_rows;
        weights = padded_weights;
      }
      columns_ = waiting_[n_waiting].columns;
      evaluate(group, rows, slots_[slots - 1].predictor + 1);
      if (pass_.by_row.values) write_rows(rows, slots);
      if (!summed) continue;
      value += (waiting_[n_waiting].weight = load(weights)) * terms_.value;
      exchange(terms_, waiting_[n_waiting].terms);
      if ((n_waiting = (n_waiting + 1) % kWaiting) == 0) accumulate<kWaiting>(waiting_, slots);
    }
    for (std::size_t k = 0; k < n_waiting; ++k) accumulate<1>(waiting_ + k, slots);
    if (summed) flush(value, slots);
  }

 private:
  using Part = Term<Class::kMost>;
  friend MisdatedRows<Class, Sweep>;

  struct Slot {
    std::size_t parameter, predictor;
  };

  // A vector of rows that is evaluated, and not yet added to the sums.
  struct Waiting {
    V weight;
    RowTerms terms;
    V* columns;  // of the design, for each slot
  };
  static constexpr std::size_t kWaiting = 4;

  V* take(std::size_t count) { return (free_ += count) - count; }

  RowTerms take_terms(std::size_t n) { return {V{}, take(n), take(triangle(n))}; }

  // Adds a slot for each of the parameters: all of one new predictor if they are the coefficients
  // of a design, and otherwise each of its own.
  Block add_slots(Block parameters, bool design) {
    const Block added{slot_at_.size, parameters.size};
    for (std::size_t j = 0; j < added.size; ++j) {
      n_predictors_ += !design || j == 0;
      slots_[added[j]] = {parameters[j], n_predictors_ - 1};
    }
    slot_at_.size += added.size;
    return added;
  }

  void list_slots(std::size_t pieces) {
    const Blocks& at = model_.at;
    slot_at_.location = add_slots(at.location, true);
    slot_at_.shape = add_slots(at.shape, false);
    slot_at_.never = add_slots(at.never, true);
    slot_at_.misdating = add_slots(at.misdating, false);
    first_recall_ = n_predictors_;
    slot_at_.recall = {slot_at_.size, pieces > 0 ? pieces : at.recall.size};
    if (model_.recall != RecallKind::kLogistic) {
      add_slots({at.recall.first, slot_at_.recall.size}, false);
      return;
    }
    for (std::size_t label = 1; label < model_.n_labels; ++label) {
      add_slots(model_.odds_of(label), true);
      add_slots({model_.slope_of(label), 1}, false);
    }
  }

  static void exchange(RowTerms& one, RowTerms& other) {
    const RowTerms kept = one;
    one = other;
    other = kept;
  }

  RECALLSURV_INLINE V read(const Column& column, const Index* rows) const {
    const double* values = column.is_age ? pass_.rows.age : column.values;
    return values ? (gather(values, rows) - column.center) * (1 / column.range) : splat(1);
  }

  double parameter(std::size_t slot) const { return pass_.parameters[slots_[slot].parameter]; }

  void predict_odds(const Index* rows) {
    for (std::size_t j = 0; j < smooth_.logistic.others; ++j) smooth_.logistic.intercepts[j] = V{};
    for (std::size_t c = 0; c < model_.odds.size(); ++c) {
      const V column = read(model_.odds[c], rows);
      for (std::size_t j = 0; j < smooth_.logistic.others; ++j) {
        const std::size_t slot = slot_at_.recall[j * smooth_.logistic.stride + c];
        columns_[slot] = column;
        smooth_.logistic.intercepts[j] += parameter(slot) * column;
      }
    }
  }

  // A linear predictor. The rows' derivatives in it are yet to be multiplied by `factor`.
  RECALLSURV_INLINE V predict(const std::vector<Column>& design, Block slots, double factor,
                              const Index* rows) {
    V predictor{};
    for (std::size_t c = 0; c < design.size(); ++c) {
      const V column = read(design[c], rows);
      predictor += parameter(slots[c]) * column;
      columns_[slots[c]] = column * factor;
    }
    return predictor;
  }

  // Of a recall table, for the label in hand.
  const double* entries() const {
    return pass_.parameters + slots_[slot_at_.recall.first].parameter;
  }

  // Sets the terms of the family and the recall model.
  RECALLSURV_NOINLINE void with_true_dates(const Group& group, V age, V lower, V upper,
                                           RowTerms& terms) {
    if (group.label == kNotYet) {
      Part term;
      group.points ? family_.point(lower, term) : family_.window(lower, upper, term);
      terms.set(term, family_.size());
    } else if (model_.recall != RecallKind::kPiecewise) {
      group.points ? recalled_point(family_, smooth_, first_recall_, age, lower, terms)
                   : WindowIntegral<Class>(family_, smooth_, pass_.quadrature, first_recall_, age)
                         .compute(lower, upper, terms);
    } else {
      piecewise_row(family_, model_.table.knots(), entries(), first_recall_, group.points, age,
                    model_.family->positive ? max(lower, 0.0) : lower, upper, parts_, terms);
    }
  }

  // Sets `terms_`, in `n` predictors, to the log chance of an answer at an exact age.
  RECALLSURV_INLINE void at_age(const Group& group, V age, V lower, V upper, std::size_t n) {
    model_.misdated ? misdated_.evaluate(group, age, lower, upper, n, terms_)
                    : with_true_dates(group, age, lower, upper, terms_);
    if (!model_.never.empty()) never_.mix(upper == kInf, family_.size(), n, terms_);
  }

  // The same, for an interview anywhere in a span of `width` around `age`. The end of a window that
  // is the interview moves with it, and the span keeps to where the answer is possible.
  RECALLSURV_NOINLINE void over_ages(const Group& group, V age, V width, V lower, V upper,
                                     std::size_t n) {
    const Mask pending = (lower == age) & (upper > age), past = upper <= age;
    const V first = age - 0.5 * width, last = age + 0.5 * width;
    if (group.label == kNotYet && !any(pending | (past & (upper > first)))) {
      return at_age(group, age, lower, upper, n);
    }
    const V from = past ? max(first, lower) : first, to = pending ? min(last, upper) : last;
    const V fraction = width > 0 ? (to - from) / width : splat(1);
    const GaussRule& rule = gauss_rules()[2];
    average_.clear(n);
    for (std::size_t i = 0; i < rule.size; ++i) {
      const V now = from + (to - from) * rule.nodes[i];
      const V end = group.points ? upper : upper == age ? now : past ? min(upper, now) : upper;
      at_age(group, now, pending ? now : lower, end, n);
      average_.add(fraction * rule.weights[i], terms_, n);
    }
    average_.finish(n);
    exchange(terms_, average_.sums);
  }

  RECALLSURV_INLINE void evaluate(const Group& group, const Index* rows, std::size_t n) {
    const Rows& data = pass_.rows;
    family_.locate(predict(model_.location, slot_at_.location, family_.predictor_factor(), rows));
    if (model_.never_varies())
      never_ = NeverShare::of(predict(model_.never, slot_at_.never, 1, rows));
    const bool recalled = group.label != kNotYet;
    if (recalled && smooth_.is_logistic) predict_odds(rows);
    const V age =
        recalled || data.age_width || (model_.misdated && data.age) ? gather(data.age, rows) : V{};
    if (model_.misdated && data.entry)
      misdated_.bound(age, gather(data.entry, rows), gather(data.limit, rows));
    answer(group, rows, age, gather(data.lower, rows), gather(data.upper, rows), n);
    if (!data.entry) return;

    // A truncated row's likelihood is divided by the chance that it was sampled at all.
    exchange(terms_, answer_);
    answer({0, 0, false, kNotYet}, rows, age, gather(data.entry, rows), gather(data.limit, rows),
           first_recall_);
    answer_.value -= terms_.value;
    for (std::size_t i = 0; i < first_recall_; ++i) answer_.gradient[i] -= terms_.gradient[i];
    for (std::size_t i = 0; i < triangle(first_recall_); ++i)
      answer_.hessian[i] -= terms_.hessian[i];
    exchange(terms_, answer_);
  }

  RECALLSURV_INLINE void answer(const Group& group, const Index* rows, V age, V lower, V upper,
                                std::size_t n) {
    if (!pass_.rows.age_width) return at_age(group, age, lower, upper, n);
    over_ages(group, age, gather(pass_.rows.age_width, rows), lower, upper, n);
  }

  // Adds kCount of the waiting vectors to the sums, which are thus loaded and stored once for all.
  template <std::size_t kCount>
  RECALLSURV_INLINE void accumulate(const Waiting* rows, std::size_t slots) {
    V *sums = hessian_, *products = products_;
    const Slot* slot = slots_;
    // products[j] is the second derivative in slot j and the predictor of slot i.
    for (std::size_t i = 0, ready = 0; i < slots; sums += ++i) {
      const std::size_t predictor = slot[i].predictor;
      if (i > 0 && predictor != slot[i - 1].predictor) ready = 0;
      V column[kCount], gradient = gradient_[i];
      const V *second[kCount], *columns[kCount];
      for (std::size_t k = 0; k < kCount; ++k) {
        columns[k] = rows[k].columns;
        second[k] = rows[k].terms.row(predictor);
        column[k] = columns[k][i] * rows[k].weight;
        gradient += rows[k].terms.gradient[predictor] * column[k];
      }
      gradient_[i] = gradient;
      for (std::size_t j = 0; j < ready; ++j) {
        V sum = sums[j];
        for (std::size_t k = 0; k < kCount; ++k) sum += column[k] * products[j * kCount + k];
        sums[j] = sum;
      }
      for (; ready <= i; ++ready) {
        V sum = sums[ready];
        const std::size_t other = slot[ready].predictor;
        for (std::size_t k = 0; k < kCount; ++k)
          sum += column[k] * (products[ready * kCount + k] = second[k][other] * columns[k][ready]);
        sums[ready] = sum;
      }
    }
  }

  void flush(V value, std::size_t slots) const {
    Derivatives& sums = pass_.sums;
    sums.value += sum(value);
    const V* pair = hessian_;
    for (std::size_t i = 0; i < slots; ++i) {
      sums.gradient[slots_[i].parameter] += sum(gradient_[i]);
      for (std::size_t j = 0; j <= i; ++j) {
        const std::size_t a = slots_[i].parameter, b = slots_[j].parameter;
        sums.hessian[a > b ? a * model_.size() + b : b * model_.size() + a] += sum(*pair++);
      }
    }
  }

  void write_rows(const Index* rows, std::size_t slots) const {
    double* out[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane)  // a spare lane writes the first row again
      *(out[lane] = pass_.by_row.row(rows[lane], 1 + model_.size())) = get(terms_.value, lane);
    for (std::size_t i = 0; i < slots; ++i) {
      const V score = terms_.gradient[slots_[i].predictor] * columns_[i];
      const std::size_t place = 1 + slots_[i].parameter;
      for (std::size_t lane = 0; lane < kLanes; ++lane) out[lane][place] = get(score, lane);
    }
  }

  Class family_;
  RowTerms terms_, answer_;
  Waiting waiting_[kWaiting];
  LikelihoodSum average_{};
  MisdatedRows<Class, Sweep> misdated_{family_, *this};
  NeverShare never_{};
  SmoothRecall smooth_{};
  const Pass& pass_;
  const Model& model_;
  Blocks slot_at_;                               // where each block lies among the slots
  std::size_t n_predictors_ = 0, first_recall_;  // the second is among the predictors
  std::size_t vectors_ = 0;
  V *free_, *columns_, *products_, *gradient_, *hessian_;
  Part* parts_;
  Slot* slots_;
};

template <class Class>
void sweep(const Pass& pass) {
  Sweep<Class> rows(pass);
  for (const Group& group : pass.groups) rows.run(group);
}

void run(const Pass& pass) {
  std::size_t entry = 0;
  each_family([&](const char*, auto tag, bool) {
    if (entry++ == pass.model.family->entry) sweep<typename decltype(tag)::Class>(pass);
  });
}

void apply(Function function, const double* x, std::size_t n, double* y) {
  for (std::size_t first = 0; first < n; first += kLanes) {
    Index rows[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane)
      rows[lane] = first + lane < n ? static_cast<Index>(lane) : 0;
    const V in = gather(x + first, rows);
    const V out = function == Function::kExp        ? exp(in)
                  : function == Function::kExpm1    ? exp_both(in).minus_one
                  : function == Function::kLog      ? log(in)
                  : function == Function::kQuickExp ? quick_exp(in)
                                                    : mills_ratio(in);
    for (std::size_t lane = 0; lane < kLanes && first + lane < n; ++lane)
      y[first + lane] = get(out, lane);
  }
}

constexpr Kernel kKernel{run, add_moments, interpolate, apply};
