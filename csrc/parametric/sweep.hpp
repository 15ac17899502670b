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
#include "parametric/moments.hpp"
// clang-format on

// A "slot" is a parameter that the rows of a group depend on. It enters one of their predictors,
// multiplied by a column of the design. Slots are in order of parameter and of predictor.
template <class Class>
class Sweep {
 public:
  explicit Sweep(const Pass& pass)
      : family_(*pass.model.family, pass.parameters + pass.model.shape_at()),
        pass_(pass),
        model_(pass.model),
        first_recall_(family_.size() + !model_.never.empty()) {
    const bool piecewise = model_.recall == RecallKind::kPiecewise;
    const std::size_t pieces = piecewise ? model_.table.pieces() : 0, labels = model_.n_labels;
    const std::size_t slots = piecewise ? model_.recall_at() + pieces : model_.size();
    const std::size_t predictors = first_recall_ + 1 + 2 * labels + pieces;
    const std::size_t for_parts = pieces * sizeof(Part) / sizeof(V);
    const std::size_t count = 3 * slots + triangle(slots) +
                              3 * (predictors + triangle(predictors)) + (1 + kNodes) * labels +
                              for_parts;
    free_ = static_cast<V*>(pass.scratch.reserve(count * sizeof(V) + slots * sizeof(std::size_t)));
    columns_ = take(slots);
    pulled_ = take(slots);
    gradient_ = take(slots);
    hessian_ = take(triangle(slots));
    for (RowTerms* terms : {&terms_, &answer_, &average_.sums}) {
      *terms = {V{}, take(predictors), take(triangle(predictors))};
    }
    smooth_.logistic = {0, 0, nullptr, model_.odds.size() + 1, take(labels), take(kNodes * labels)};
    parts_ = reinterpret_cast<Part*>(take(for_parts));
    predictor_ = reinterpret_cast<std::size_t*>(free_);

    for (std::size_t slot = 0; slot < slots; ++slot) {
      columns_[slot] = splat(1);
      predictor_[slot] = predictor_of(slot);
    }
    if (model_.recall == RecallKind::kExponential) {
      smooth_.exponential = {std::exp(-pass.parameters[model_.recall_at()]), false,
                             smooth_.logistic.shares};
    } else if ((smooth_.is_logistic = model_.recall == RecallKind::kLogistic)) {
      smooth_.logistic.others = labels - 1;
      smooth_.logistic.slopes = pass.parameters + model_.slope_at(1);
    }
    if (!model_.never.empty()) never_ = NeverShare::of(splat(pass.parameters[model_.never_at()]));
    most_slots_ = slots;
  }

  void run(const Group& group) {
    const std::size_t slots = group.label == kNotYet ? model_.recall_at() : most_slots_;
    const bool piecewise = model_.recall == RecallKind::kPiecewise && group.label != kNotYet;
    skipped_ = piecewise ? group.label * model_.table.pieces() : 0;
    smooth_.logistic.label = group.label;
    smooth_.exponential.forgot = group.label == 1;
    const bool summed = !pass_.sums.gradient.empty();
    V value{};
    for (std::size_t i = 0; i < slots; ++i) gradient_[i] = V{};
    for (std::size_t i = 0; i < triangle(slots); ++i) hessian_[i] = V{};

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
      evaluate(group, rows, predictor_[slots - 1] + 1);
      if (pass_.by_row) write_rows(rows, used, slots);
      if (summed) {
        value += load(weights) * terms_.value;
        accumulate(load(weights), slots);
      }
    }
    if (summed) flush(value, slots);
  }

 private:
  using Part = Term<Class::kMost>;

  V* take(std::size_t count) { return (free_ += count) - count; }

  std::size_t predictor_of(std::size_t slot) const {
    if (slot < model_.never_at())
      return slot < model_.shape_at() ? 0 : slot - model_.shape_at() + 1;
    if (slot < model_.recall_at()) return family_.size();
    const std::size_t place = slot - model_.recall_at(), width = smooth_.logistic.stride;
    if (model_.recall != RecallKind::kLogistic) return first_recall_ + place;
    return first_recall_ + 2 * (place / width) + (place % width == width - 1);
  }

  std::size_t parameter_of(std::size_t slot) const {
    return slot >= model_.recall_at() ? slot + skipped_ : slot;
  }

  static void exchange(RowTerms& one, RowTerms& other) {
    const RowTerms kept = one;
    one = other;
    other = kept;
  }

  static RECALLSURV_INLINE V read(const Column& column, const Index* rows) {
    return column.values ? (gather(column.values, rows) - column.center) * (1 / column.range)
                         : splat(1);
  }

  void predict_odds(const Index* rows) {
    for (std::size_t j = 0; j < smooth_.logistic.others; ++j) smooth_.logistic.intercepts[j] = V{};
    for (std::size_t c = 0; c < model_.odds.size(); ++c) {
      const V column = read(model_.odds[c], rows);
      for (std::size_t j = 0; j < smooth_.logistic.others; ++j) {
        const std::size_t slot = model_.odds_at(j + 1) + c;
        columns_[slot] = column;
        smooth_.logistic.intercepts[j] += pass_.parameters[slot] * column;
      }
    }
  }

  // The linear predictor of the columns whose slots begin at `first`, with slopes in `per_unit`.
  RECALLSURV_INLINE V predict(const std::vector<Column>& design, std::size_t first, double per_unit,
                              const Index* rows) {
    V predictor{};
    for (std::size_t c = 0; c < design.size(); ++c) {
      const V column = read(design[c], rows);
      predictor += pass_.parameters[first + c] * column;
      columns_[first + c] = column * per_unit;
    }
    return predictor;
  }

  // Sets `terms_`, in `n` predictors, to the log chance of an answer at an exact age.
  RECALLSURV_APART void at_age(const Group& group, V age, V lower, V upper, std::size_t n) {
    if (group.label == kNotYet) {
      Part term;
      group.points ? family_.point(lower, term) : family_.window(lower, upper, term);
      terms_.set(term, family_.size());
    } else if (model_.recall != RecallKind::kPiecewise) {
      group.points ? recalled_point(family_, smooth_, first_recall_, age, lower, terms_)
                   : recalled_window(family_, smooth_, pass_.quadrature, first_recall_, age, lower,
                                     upper, terms_);
    } else {
      piecewise_row(family_, model_.table.knots(), pass_.parameters + model_.recall_at() + skipped_,
                    first_recall_, group.points, age,
                    model_.family->positive ? max(lower, 0.0) : lower, upper, parts_, terms_);
    }
    if (!model_.never.empty()) never_.mix(upper == kInf, family_.size(), n, terms_);
  }

  // The same, for an interview anywhere in a span of `width` around `age`. The end of a window that
  // is the interview moves with it, and the span keeps to where the answer is possible.
  RECALLSURV_APART void over_ages(const Group& group, V age, V width, V lower, V upper,
                                  std::size_t n) {
    const Mask pending = (lower == age) & (upper > age), past = upper <= age;
    const V first = age - 0.5 * width, last = age + 0.5 * width;
    if (group.label == kNotYet && !any(pending | (past & (upper > first)))) {
      return at_age(group, age, lower, upper, n);
    }
    const V from = past ? max(first, lower) : first, to = pending ? min(last, upper) : last;
    const V share = width > 0 ? (to - from) / width : splat(1);
    const GaussRule& rule = gauss_rules()[2];
    average_.clear(n);
    for (std::size_t i = 0; i < rule.size; ++i) {
      const V now = from + (to - from) * rule.nodes[i];
      const V end = group.points ? upper : upper == age ? now : past ? min(upper, now) : upper;
      at_age(group, now, pending ? now : lower, end, n);
      average_.add(share * rule.weights[i], terms_, n);
    }
    average_.finish(n);
    exchange(terms_, average_.sums);
  }

  RECALLSURV_INLINE void evaluate(const Group& group, const Index* rows, std::size_t n) {
    const Rows& data = pass_.rows;
    family_.locate(predict(model_.location, 0, family_.per_unit(), rows));
    if (model_.never_varies())
      never_ = NeverShare::of(predict(model_.never, model_.never_at(), 1, rows));
    const bool recalled = group.label != kNotYet;
    if (recalled && smooth_.is_logistic) predict_odds(rows);
    const V age = recalled || data.age_width ? gather(data.age, rows) : V{};
    answer(group, rows, age, gather(data.lower, rows), gather(data.upper, rows), n);
    if (!data.entry) return;

    // A truncated row's likelihood is over the chance that it was sampled at all.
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

  RECALLSURV_INLINE void accumulate(V weight, std::size_t slots) {
    V *sums = hessian_, *pulled = pulled_;
    const V* columns = columns_;
    const std::size_t* predictor = predictor_;
    // pulled[j] is the weighted second derivative in slot j and the predictor of slot i.
    for (std::size_t i = 0, ready = 0; i < slots; sums += ++i) {
      const V column = columns[i], *second = terms_.row(predictor[i]);
      if (i > 0 && predictor[i] != predictor[i - 1]) ready = 0;
      for (; ready <= i; ++ready)
        pulled[ready] = weight * second[predictor[ready]] * columns[ready];
      gradient_[i] += weight * terms_.gradient[predictor[i]] * column;
      for (std::size_t j = 0; j <= i; ++j) sums[j] += column * pulled[j];
    }
  }

  void flush(V value, std::size_t slots) const {
    Derivatives& sums = pass_.sums;
    sums.value += sum(value);
    const V* pair = hessian_;
    for (std::size_t i = 0; i < slots; ++i) {
      sums.gradient[parameter_of(i)] += sum(gradient_[i]);
      double* row = &sums.hessian[parameter_of(i) * sums.gradient.size()];
      for (std::size_t j = 0; j <= i; ++j) row[parameter_of(j)] += sum(*pair++);
    }
  }

  void write_rows(const Index* rows, std::size_t used, std::size_t slots) const {
    const std::size_t width = 1 + model_.size();
    for (std::size_t lane = 0; lane < used; ++lane) {
      double* out = pass_.by_row + rows[lane] * width;
      out[0] = get(terms_.value, lane);
      for (std::size_t i = 0; i < slots; ++i) {
        out[1 + parameter_of(i)] =
            get(terms_.gradient[predictor_[i]], lane) * get(columns_[i], lane);
      }
    }
  }

  Class family_;
  RowTerms terms_, answer_;
  LikelihoodSum average_{};
  NeverShare never_{};
  SmoothRecall smooth_{};
  const Pass& pass_;
  const Model& model_;
  std::size_t first_recall_;  // among the predictors
  std::size_t most_slots_, vectors_ = 0;
  std::size_t skipped_ = 0;  // table entries before those of the group's label
  V *free_, *columns_, *pulled_, *gradient_, *hessian_;
  Part* parts_;
  std::size_t* predictor_;  // of each slot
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
