// Rows under a smooth recall model: the integral over the window of density x chance of the label.
// Included once for each instruction set, inside a namespace.
//
// With h(t) = f(t) c(age - t), a row's log-likelihood is the log of the integral of h. If E is the
// mean over the window weighted by h, its gradient is E[d log h] and its Hessian is
// E[d2 log h] + Var[d log h] (Louis 1982, Journal of the Royal Statistical Society B). So the same
// nodes give all three.
//
// The integral is taken over the family's own variable x, in which the density has about one shape
// whatever the parameters, by composite Gauss-Legendre quadrature. Panels are laid from the upper
// end downwards, each as wide as the error bound in gauss.hpp allows, and end at any kink of the
// density. All lanes advance together, with the smallest rule that is accurate for each: a month
// needs three or four nodes in one panel. A long window is first cut to where the density matters.

// After this many panels, which only recall that is nearly a step function needs, the rest of the
// window is divided evenly among as many again.
constexpr int kMaxPanels = 2048;
// A window that needs more is long. Over so few, log h cannot change enough to overflow.
constexpr int kShortPanels = 4;

// Makes `panel` one node.
RECALLSURV_INLINE V log_chance_at(const SmoothRecall& recall, V elapsed, Panel& panel) {
  panel.size = 1;
  panel.elapsed[0] = elapsed;
  recall.chances(panel);
  return panel.exponent[0] + log(panel.factor[0]);
}

// The recall model's predictors begin at `first`.
template <class Class>
RECALLSURV_NOINLINE void recalled_point(Class& family, const SmoothRecall& recall,
                                        std::size_t first, V age, V time, RowTerms& terms) {
  Panel panel;
  const V log_chance = log_chance_at(recall, age - time, panel);
  panel.weight[0] = splat(1);
  terms.clear(first + recall.predictors());
  recall.add(panel, {nullptr, 0, first}, terms);
  terms.take_logarithm(first + recall.predictors(), splat(1));
  Term<Class::kMost> term;
  family.point(time, term);
  terms.set(term, family.size());
  terms.value += log_chance;
}

// The smallest rule that is accurate on a panel, by the inequality in GaussRule.
RECALLSURV_INLINE const GaussRule& rule_for(const GaussRules& rules, double pole, double growth) {
  const GaussRule* rule = rules.data();
  while (rule != &rules.back() && pole * rule->growth_capacity + growth * rule->pole_capacity >
                                      rule->pole_capacity * rule->growth_capacity) {
    ++rule;
  }
  return *rule;
}

template <class Class>
class WindowIntegral {
 public:
  // The recall model's predictors begin at `first`.
  WindowIntegral(Class& family, const SmoothRecall& recall, const Quadrature& quadrature,
                 std::size_t first, V age)
      : age_(age), family_(family), recall_(recall), quadrature_(quadrature), first_(first) {}

  RECALLSURV_INLINE void compute(V lower, V upper, RowTerms& terms) {
    const Window window = family_.span(lower, upper);
    if (any(window.width > 1e100) || !integrate(window.b, upper, window.width, true, terms))
      integrate_long(window, upper - lower, terms);
    const V integral = terms.value;
    terms.value = log(integral) + log_unit_;
    terms.take_logarithm(first_ + recall_.predictors(), integral);
    for (std::size_t p = 0; p < family_.size(); ++p) terms.gradient[p] += center_[p];
  }

 private:
  using Node = typename Class::Node;

  // Let x0 be the window's densest point, moved a little inside, and s the steepness of log c in x.
  // The chance stays within a factor of e for a distance of 1 / (1 + s), so
  //   integral >~ f(x0) c(x0) / (1 + s).
  // Anywhere in the window, log c is at most ceiling = log c(x0) + s x width, or 0. So the window
  // may be cut where log f is below log f(x0) by the quadrature's depth and by
  //   margin = ceiling - log(c(x0) / (1 + s)).
  RECALLSURV_NOINLINE void integrate_long(const Window& window, V duration, RowTerms& terms) {
    const double steepness = recall_.steepness();
    const V densest = min(max(window.a, family_.mode()), window.b);
    family_.select(densest);
    const V inset = 0.5 * min(window.width, 1 / (1 + family_.roughness(densest).growth));
    const V x0 = min(max(densest, window.a + inset), window.b - inset), time = family_.time_at(x0);
    family_.select(x0);
    const Node node = family_.node(x0);
    center_at(x0, node);
    Panel panel;
    const V log_chance = log_chance_at(recall_, age_ - time, panel);
    const V ceiling = min(log_chance + steepness * min(duration, 1e100), 0.0);
    const V margin = min(ceiling - log_chance + log(1 + steepness * family_.jacobian(time)), 300.0);
    log_unit_ = node.value + ceiling - margin;
    const Range support = family_.effective_support(node, quadrature_.cut_depth + margin);
    const V a = max(window.a, support.lower), b = min(window.b, support.upper);
    const V width = ((b == window.b) & (a == window.a)) ? window.width : b - a;
    integrate(b, family_.time_at(b), width, false, terms);
  }

  RECALLSURV_INLINE void center_at(V x, const Node& node) {
    Term<Class::kMost> term;
    family_.term(x, node, term);
    for (std::size_t p = 0; p < family_.size(); ++p) center_[p] = term.gradient[p];
  }

  // Sets `terms` to the integral of h over (end - left, end) and its derivatives. `time` is that of
  // `end`. A window that is taken to be short is centred at its first node, and if it proves long
  // the result is false.
  RECALLSURV_NOINLINE bool integrate(V end, V time, V left, bool is_short, RowTerms& terms) {
    const std::size_t size = family_.size();
    const GaussRules& rules = quadrature_.rules;
    const double per_pole = 1 / rules.back().pole_capacity,
                 per_growth = 1 / rules.back().growth_capacity;
    const bool hessian = recall_.with_hessian;
    Term<Class::kMost> at, sums;
    Panel panel;
    sums.clear(size);
    terms.clear(first_ + recall_.predictors());
    for (int count = 0; count < 2 * kMaxPanels; ++count) {
      family_.select(end);
      const Roughness own = family_.roughness(end);
      const Roughness of_recall = recall_.roughness(age_ - time);
      const V jacobian = family_.jacobian(time);
      // The singularities of time_at cease to matter once time is too small to move the chance.
      const V pole = own.pole + of_recall.pole * jacobian +
                     (time > 1e-12 * age_ ? splat(family_.transform_pole()) : V{});
      const V growth = own.growth + of_recall.growth * jacobian;
      const V panels_per_unit = pole * per_pole + growth * per_growth;
      V step = min(left, family_.distance_to_kink(end));
      if (any(step * panels_per_unit > 1)) {
        if (is_short) return false;
        step = min(step, 1 / panels_per_unit);
      }
      if (is_short && count == kShortPanels) return false;
      if (count >= kMaxPanels) step = max(step, left / (2.0 * kMaxPanels - count));

      const GaussRule& rule = rule_for(rules, largest(step * pole), largest(step * growth));
      const std::size_t n = panel.size = rule.size;
      V x[kNodes], scores[Class::kMost][kNodes];
      Node nodes[kNodes];
      for (std::size_t i = 0; i < n; ++i) {
        x[i] = end - step * rule.nodes[i];
        panel.elapsed[i] = age_ - family_.time_at(x[i]);
        nodes[i] = family_.node(x[i]);
      }
      recall_.chances(panel);
      const bool first_panel = is_short && count == 0;
      for (std::size_t i = 0; i < n; ++i) {
        if (first_panel && i == 0) log_unit_ = nodes[0].value + panel.exponent[0];
        panel.weight[i] = step * rule.weights[i] * panel.factor[i] * family_.factor(nodes[i]) *
                          quick_exp(nodes[i].value + panel.exponent[i] - log_unit_);
      }
      for (std::size_t i = 0; i < n; ++i) {
        family_.term(x[i], nodes[i], at);
        for (std::size_t p = 0; first_panel && i == 0 && p < size; ++p) center_[p] = at.gradient[p];
        const V weight = panel.weight[i];
        sums.value += weight;
        for (std::size_t p = 0; p < size; ++p) {
          const V score = scores[p][i] = at.gradient[p] -= center_[p];
          sums.gradient[p] += weight * score;
          for (std::size_t q = 0; q <= p && hessian; ++q) {
            sums.hessian[triangle(p) + q] +=
                weight * (at.hessian[triangle(p) + q] + score * at.gradient[q]);
          }
        }
      }
      recall_.add(panel, {scores, hessian ? size : 0, first_}, terms);
      end -= step;
      left -= step;
      if (!any(left > 0)) break;
      time = family_.time_at(end);
    }
    terms.set(sums, size);
    return true;
  }

  // The sums are of h / exp(log_unit_), against underflow, and of the family's scores less
  // `center_`, so that their variance keeps its digits.
  V age_, log_unit_, center_[Class::kMost];
  Class& family_;
  const SmoothRecall& recall_;
  const Quadrature& quadrature_;
  std::size_t first_;
};
