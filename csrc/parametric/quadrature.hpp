// Rows under a smooth recall model: the integral over the window of density x chance of the label.
// Included once for each instruction set, inside a namespace.
//
// The integral runs over the family's own variable x, where the density has about one shape
// whatever the parameters. It is cut off where the density can no longer matter, and marched down
// in panels as wide as the density and the recall model allow. The lanes march together, and each
// panel takes the smallest Gauss rule that serves them all: a month needs three or four nodes in
// one panel.
//
// With h = density x chance at a fixed time, and E the mean over nodes weighted by h, the log of
// the integral has the gradient E[d log h] and the Hessian E[d2 log h] + Var[d log h] (Louis 1982,
// Journal of the Royal Statistical Society B).

// After this many panels, which only a recall curve that is all but a step needs, what is left is
// covered in as many again.
constexpr int kMaxPanels = 2048;

// Makes `panel` one node.
RECALLSURV_INLINE V log_chance_at(const SmoothRecall& recall, V elapsed, Panel& panel) {
  panel.size = 1;
  panel.elapsed[0] = elapsed;
  recall.chances(panel);
  return panel.exponent[0] + log(panel.factor[0]);
}

// The recall model's predictors begin at `first`.
template <class Class>
RECALLSURV_NOINLINE void recalled_point(const Class& family, const SmoothRecall& recall,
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

// The smallest rule that can take on a panel, by the inequality in GaussRule.
RECALLSURV_INLINE const GaussRule& rule_for(const GaussRules& rules, double pole, double growth) {
  const GaussRule* rule = rules.data();
  while (rule != &rules.back() && pole * rule->growth_capacity + growth * rule->pole_capacity >
                                      rule->pole_capacity * rule->growth_capacity) {
    ++rule;
  }
  return *rule;
}

template <class Class>
RECALLSURV_NOINLINE void recalled_window(Class& family, const SmoothRecall& recall,
                                         const Quadrature& quadrature, std::size_t first, V age,
                                         V lower, V upper, RowTerms& terms) {
  using Node = typename Class::Node;
  const std::size_t size = family.size();
  const Window window = family.span(lower, upper);
  const double steepness = recall.steepness();

  // The anchor is the window's densest point, a little inside. Around it the chance c stays within
  // a factor of e for 1 / (1 + steepness x jacobian), so
  //   integral >~ density(anchor) x c(anchor) / (1 + steepness x jacobian).
  // Anywhere in the window, log c is at most ceiling = log c(anchor) + steepness x width, or 0. So
  // what is cut off does not matter once the density is below the anchor's by the cut depth and the
  // shortfall: the log of the ratio of the ceiling to c(anchor) / (1 + steepness x jacobian).
  const V densest = min(max(window.a, family.mode()), window.b);
  const V inset = 0.5 * min(window.width, 1 / (1 + family.roughness(densest).growth));
  const V anchor = min(max(densest, window.a + inset), window.b - inset);
  const V anchor_time = family.time_at(anchor);
  const Node peak = family.node(anchor);
  Term<Class::kMost> center, at, sums;
  family.term(anchor, peak, center);
  Panel panel;
  const V log_chance = log_chance_at(recall, age - anchor_time, panel);
  const V ceiling = min(log_chance + steepness * min(upper - lower, 1e100), 0.0);
  const V shortfall =
      min(ceiling - log_chance + log(1 + steepness * family.jacobian(anchor_time)), 300.0);
  const V log_unit = peak.value + ceiling - shortfall;  // the sums are in this unit
  const Range effective_support = family.effective_support(peak, quadrature.cut_depth + shortfall);
  V top = min(window.b, effective_support.upper);
  const V bottom = max(window.a, effective_support.lower);
  V left = ((top == window.b) & (bottom == window.a)) ? window.width : top - bottom;

  terms.clear(first + recall.predictors());
  sums.clear(size);
  const GaussRules& rules = quadrature.rules;
  for (int count = 0; count < 2 * kMaxPanels; ++count) {
    const Roughness rough = family.roughness(top);
    const V time = family.time_at(top), rate = steepness * family.jacobian(time);
    // The poles of a logistic curve lie pi / slope off the axis. Those that time_at brings cease to
    // matter once time is too small to move the chance.
    const V pole =
        rough.pole + rate * 0.32 + (time > 1e-12 * age ? splat(family.transform_pole()) : V{});
    const V growth = rough.growth + rate;
    const V widest =
        1 / (pole / rules.back().pole_capacity + growth / rules.back().growth_capacity);
    const V hurried = count < kMaxPanels ? V{} : left / (2.0 * kMaxPanels - count);
    const V step = min(left, max(min(widest, family.distance_to_kink(top)), hurried));
    const GaussRule& rule = rule_for(rules, largest(step * pole), largest(step * growth));
    const std::size_t n = panel.size = rule.size;
    V x[kNodes], scores[Class::kMost][kNodes];
    Node nodes[kNodes];
    for (std::size_t i = 0; i < n; ++i) {
      x[i] = top - step * rule.nodes[i];
      panel.elapsed[i] = age - family.time_at(x[i]);
    }
    for (std::size_t i = 0; i < n; ++i) nodes[i] = family.node(x[i]);
    recall.chances(panel);
    for (std::size_t i = 0; i < n; ++i) {
      const V log_height = nodes[i].value + panel.exponent[i] - log_unit;
      panel.weight[i] = step * rule.weights[i] * panel.factor[i] * quick_exp(log_height);
    }
    for (std::size_t i = 0; i < n; ++i) {
      family.term(x[i], nodes[i], at);
      const V weight = panel.weight[i];
      sums.value += weight;
      for (std::size_t p = 0; p < size; ++p) {
        // Slopes are measured from those at the anchor, so that their variance keeps its digits.
        const V own = scores[p][i] = at.gradient[p] -= center.gradient[p];
        sums.gradient[p] += weight * own;
        for (std::size_t q = 0; q <= p; ++q) {
          sums.hessian[triangle(p) + q] +=
              weight * (at.hessian[triangle(p) + q] + own * at.gradient[q]);
        }
      }
    }
    recall.add(panel, {scores, size, first}, terms);
    top -= step;
    left -= step;
    if (!any(left > 0)) break;
  }
  terms.set(sums, size);
  terms.value = log(sums.value) + log_unit;
  terms.take_logarithm(first + recall.predictors(), sums.value);
  for (std::size_t p = 0; p < size; ++p) terms.gradient[p] += center.gradient[p];
}
