// A pass over groups of rows, a vector at a time: each row's terms in its own predictors, and the
// chain rule from those to the model's parameters.
// Included once for each instruction set, inside a namespace; it brings in the rest of the kernel.

// clang-format off
#include "vecmath/lanes.hpp"
#include "vecmath/functions.hpp"
#include "parametric/laws.hpp"
#include "parametric/terms.hpp"
#include "parametric/smooth_recall.hpp"
#include "parametric/quadrature.hpp"
#include "parametric/piecewise.hpp"
// clang-format on

constexpr std::size_t triangle(std::size_t n) { return n * (n + 1) / 2; }

// A "slot" is a parameter that the rows of a group depend on. It enters one of their predictors,
// multiplied by a column of the design. Slots are in order of parameter and of predictor.
template <class Law>
class Sweep {
 public:
  explicit Sweep(const Pass& pass)
      : pass_(pass), model_(pass.model), n_location_(model_.location.size()) {
    const bool piecewise = model_.recall == RecallKind::kPiecewise;
    const std::size_t pieces = piecewise ? model_.table.pieces() : 0, labels = model_.n_labels;
    const std::size_t slots = piecewise ? model_.recall_at() + pieces : model_.size();
    const std::size_t predictors = 3 + 2 * labels + pieces;
    const std::size_t count = 3 * slots + triangle(slots) + predictors + triangle(predictors) +
                              (1 + kNodes) * labels + pieces * sizeof(Term) / sizeof(V);
    free_ = static_cast<V*>(pass.scratch.reserve(count * sizeof(V) + slots * sizeof(std::size_t)));
    columns_ = take(slots);
    pulled_ = take(slots);
    gradient_ = take(slots);
    hessian_ = take(triangle(slots));
    terms_ = {V{}, take(predictors), take(triangle(predictors))};
    logistic_ = {0, 0, nullptr, model_.odds.size() + 1, take(labels), take(kNodes * labels)};
    parts_ = reinterpret_cast<Term*>(take(pieces * sizeof(Term) / sizeof(V)));
    predictor_ = reinterpret_cast<std::size_t*>(free_);

    const double log_scale = pass.parameters[model_.scale_at()];
    frame_ = {V{}, std::exp(log_scale), std::exp(-log_scale), log_scale, model_.log_time};
    const std::size_t width = logistic_.stride;
    for (std::size_t slot = 0; slot < slots; ++slot) {
      columns_[slot] = splat(1);
      predictor_[slot] = slot < n_location_ ? 0 : slot - n_location_ + 1;
      if (model_.recall != RecallKind::kLogistic || slot <= n_location_) continue;
      const std::size_t place = slot - model_.recall_at();
      predictor_[slot] = 2 + 2 * (place / width) + (place % width == width - 1);
    }
    if (model_.recall == RecallKind::kLogistic && labels > 1) {
      logistic_.others = labels - 1;
      logistic_.slopes = pass.parameters + model_.slope_at(1);
    }
    most_slots_ = slots;
  }

  void run(const Group& group) {
    const std::size_t slots = group.label == kNotYet ? model_.recall_at() : most_slots_;
    const bool piecewise = model_.recall == RecallKind::kPiecewise && group.label != kNotYet;
    skipped_ = piecewise ? group.label * model_.table.pieces() : 0;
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
      evaluate(group, rows);
      if (pass_.by_row) {
        write_rows(rows, used, slots);
      } else {
        value += load(weights) * terms_.value;
        accumulate(load(weights), slots);
      }
    }
    if (!pass_.by_row) flush(value, slots);
  }

 private:
  V* take(std::size_t count) { return (free_ += count) - count; }

  std::size_t parameter_of(std::size_t slot) const {
    return slot > n_location_ ? slot + skipped_ : slot;
  }

  static RECALLSURV_INLINE V read(const Column& column, const Index* rows) {
    return column.values ? (gather(column.values, rows) - column.center) * (1 / column.range)
                         : splat(1);
  }

  void predict_odds(const Index* rows) {
    for (std::size_t j = 0; j < logistic_.others; ++j) logistic_.intercepts[j] = V{};
    for (std::size_t c = 0; c < model_.odds.size(); ++c) {
      const V column = read(model_.odds[c], rows);
      for (std::size_t j = 0; j < logistic_.others; ++j) {
        const std::size_t slot = model_.odds_at(j + 1) + c;
        columns_[slot] = column;
        logistic_.intercepts[j] += pass_.parameters[slot] * column;
      }
    }
  }

  template <class Recall>
  RECALLSURV_INLINE void smooth(const Recall& recall, bool points, V age, V lower, V upper) {
    if (points) return recalled_point<Law>(frame_, recall, age, lower, terms_);
    recalled_window<Law>(frame_, recall, age, lower, upper, terms_);
  }

  RECALLSURV_INLINE void evaluate(const Group& group, const Index* rows) {
    V location{};
    for (std::size_t c = 0; c < n_location_; ++c) {
      const V column = read(model_.location[c], rows);
      location += pass_.parameters[c] * column;
      columns_[c] = column * frame_.inverse_scale;
    }
    frame_.location = location;
    const V lower = gather(pass_.rows.lower, rows), upper = gather(pass_.rows.upper, rows);
    if (group.label == kNotYet) {
      if (group.points) return terms_.set(point_term<Law>(frame_, lower));
      return terms_.set(window_term<Law>(frame_, lower, upper));
    }
    const V age = gather(pass_.rows.age, rows);
    const double* recall = pass_.parameters + model_.recall_at();
    if (model_.recall == RecallKind::kLogistic) {
      logistic_.label = group.label;
      predict_odds(rows);
      smooth(logistic_, group.points, age, lower, upper);
    } else if (model_.recall == RecallKind::kExponential) {
      const ExponentialRecall forgetting{std::exp(-*recall), group.label == 1, logistic_.shares};
      smooth(forgetting, group.points, age, lower, upper);
    } else {
      piecewise_row<Law>(frame_, model_.table.knots(), recall + skipped_, group.points, age, lower,
                         upper, parts_, terms_);
    }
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
      double* out = pass_.by_row + (rows[lane] - pass_.first_row) * width;
      out[0] = get(terms_.value, lane);
      for (std::size_t i = 0; i < slots; ++i) {
        out[1 + parameter_of(i)] =
            get(terms_.gradient[predictor_[i]], lane) * get(columns_[i], lane);
      }
    }
  }

  Frame frame_;
  RowTerms terms_;
  LogisticRecall logistic_;
  const Pass& pass_;
  const Model& model_;
  std::size_t n_location_, most_slots_, vectors_ = 0;
  std::size_t skipped_ = 0;  // table entries before those of the group's label
  V *free_, *columns_, *pulled_, *gradient_, *hessian_;
  Term* parts_;
  std::size_t* predictor_;  // of each slot
};

template <class Law>
void sweep(const Pass& pass) {
  Sweep<Law> rows(pass);
  for (const Group& group : pass.groups) rows.run(group);
}

void run(const Pass& pass) {
  if (pass.model.law == Law::kExtreme) return sweep<Extreme>(pass);
  if (pass.model.law == Law::kLogistic) return sweep<Logistic>(pass);
  sweep<Normal>(pass);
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
