// Rows under a smooth recall model: the integral over the window of density x chance of the label.
// Included once for each instruction set, inside a namespace.
//
// The integral runs over the standard variable z, where the density has one shape whatever the
// parameters. It is cut off where the density can no longer matter, and marched down in panels as
// wide as the density and the recall model allow. The lanes march together, and each panel takes
// the smallest Gauss rule that serves them all: a month needs three or four nodes in one panel.

// The log of how much smaller than the integral the part cut off must be.
constexpr double kCutDepth = 22;
// After this many panels, which only a recall curve that is all but a step needs, what is left is
// covered in as many again.
constexpr int kPatientPanels = 2048;

RECALLSURV_INLINE void clear(const RowTerms& terms, std::size_t predictors) {
  for (std::size_t i = 0; i < predictors; ++i) terms.gradient[i] = V{};
  for (std::size_t i = 0; i < predictors * (predictors + 1) / 2; ++i) terms.hessian[i] = V{};
}

// Turns sums over nodes into the derivatives of the log of their `mass`.
RECALLSURV_INLINE void take_logarithm(const RowTerms& terms, std::size_t predictors, V mass) {
  const V inverse = 1 / mass;
  for (std::size_t i = 0; i < predictors; ++i) {
    const V own = terms.gradient[i] *= inverse;
    V* row = terms.row(i);
    for (std::size_t j = 0; j <= i; ++j) row[j] = row[j] * inverse - own * terms.gradient[j];
  }
}

// Makes `panel` one node.
template <class Recall>
RECALLSURV_INLINE V log_chance_at(const Recall& recall, V elapsed, Panel& panel) {
  panel.size = 1;
  panel.elapsed[0] = elapsed;
  recall.chances(panel);
  return panel.exponent[0] + log(panel.factor[0]);
}

template <class Law, class Recall>
void recalled_point(const Frame& frame, const Recall& recall, V age, V time, RowTerms& terms) {
  Panel panel;
  const V log_chance = log_chance_at(recall, age - time, panel);
  panel.weight[0] = splat(1);
  panel.u[0] = panel.v[0] = V{};
  clear(terms, 2 + recall.predictors());
  recall.add(panel, terms);
  take_logarithm(terms, 2 + recall.predictors(), splat(1));
  terms.set(point_term<Law>(frame, time));
  terms.value += log_chance;
}

RECALLSURV_INLINE V time_at(const Frame& frame, V z) {
  const V position = frame.location + frame.scale * z;
  return frame.log_time ? quick_exp(position) : position;
}

// The change of time with z.
RECALLSURV_INLINE V pace(const Frame& frame, V time) {
  return frame.log_time ? frame.scale * time : splat(frame.scale);
}

template <class Law, class Recall>
void recalled_window(const Frame& frame, const Recall& recall, V age, V lower, V upper,
                     RowTerms& terms) {
  const Window window = standardize(frame, lower, upper);
  const double steepness = recall.steepness();

  // The integrand at the window's densest point, a little inside, scales the sums and bounds the
  // integral from below. The density times the most that the chance can be bounds what is cut off.
  const V densest = min(max(window.a, 0.0), window.b);
  const V inset = 0.5 * min(window.width, 1 / (1 + Law::roughness(densest).growth));
  const V anchor = min(max(densest, window.a + inset), window.b - inset);
  const V anchor_time = time_at(frame, anchor);
  const Term center = standard_term<Law>(anchor);
  Panel panel;
  const V log_chance = log_chance_at(recall, age - anchor_time, panel);
  const V ceiling = min(log_chance + steepness * min(upper - lower, 1e100), 0.0);
  const V shortfall =
      min(ceiling - log_chance + log(1 + steepness * pace(frame, anchor_time)), 300.0);
  const V log_unit = center.value + ceiling - shortfall;
  const V depth = kCutDepth + shortfall - (center.value - Law::kLogConstant);
  V top = min(window.b, Law::top(depth));
  const V bottom = max(window.a, Law::bottom(depth));
  V left = ((top == window.b) & (bottom == window.a)) ? window.width : top - bottom;

  clear(terms, 2 + recall.predictors());
  V mass{}, by_location{}, by_scale{}, location_location{}, location_scale{}, scale_scale{};
  const GaussRules& rules = gauss_rules();
  for (int count = 0; count < 2 * kPatientPanels; ++count) {
    const Roughness rough = Law::roughness(top);
    const V rate = steepness * pace(frame, time_at(frame, top));
    // The poles of a logistic curve lie pi / slope off the axis; exp(scale x z) brings others.
    const V pole = rough.pole + rate * 0.32 + (frame.log_time ? 0.6 * frame.scale : 0);
    const V growth = rough.growth + rate;
    const V widest =
        1 / (pole / rules.back().pole_capacity + growth / rules.back().growth_capacity);
    const V hurried = count < kPatientPanels ? V{} : left / (2.0 * kPatientPanels - count);
    const V step = min(left, max(widest, hurried));
    const double pole_load = largest(step * pole), growth_load = largest(step * growth);
    const GaussRule* rule = rules.data();
    while (rule != &rules.back() &&
           pole_load * rule->growth_capacity + growth_load * rule->pole_capacity >
               rule->pole_capacity * rule->growth_capacity) {
      ++rule;
    }
    const std::size_t n = panel.size = rule->size;
    V z[kNodes];
    Density density[kNodes];
    for (std::size_t i = 0; i < n; ++i) {
      z[i] = top - step * rule->nodes[i];
      panel.elapsed[i] = age - time_at(frame, z[i]);
    }
    for (std::size_t i = 0; i < n; ++i) density[i] = Law::density(z[i]);
    recall.chances(panel);
    for (std::size_t i = 0; i < n; ++i) {
      const V log_height = density[i].value + Law::kLogConstant + panel.exponent[i] - log_unit;
      panel.weight[i] = step * rule->weights[i] * panel.factor[i] * quick_exp(log_height);
    }
    for (std::size_t i = 0; i < n; ++i) {
      const Term at = standard_term<Law>(z[i], density[i]);
      // Slopes are measured from those at the anchor, so that their variance keeps its digits.
      const V u = panel.u[i] = at.by_location - center.by_location;
      const V v = panel.v[i] = at.by_scale - center.by_scale, weight = panel.weight[i];
      mass += weight;
      by_location += weight * u;
      by_scale += weight * v;
      location_location += weight * (at.location_location + u * u);
      location_scale += weight * (at.location_scale + u * v);
      scale_scale += weight * (at.scale_scale + v * v);
    }
    recall.add(panel, terms);
    top -= step;
    left -= step;
    if (!any(left > 0)) break;
  }
  terms.set({log(mass) + log_unit, by_location, by_scale, location_location, location_scale,
             scale_scale});
  take_logarithm(terms, 2 + recall.predictors(), mass);
  terms.gradient[0] += center.by_location;
  terms.gradient[1] += center.by_scale;
}
