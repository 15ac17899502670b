// Rows under piecewise-constant recall: a sum over pieces of table entry x mass, with no
// quadrature. Included once for each instruction set, inside a namespace.

// The recall predictors, from `first` on, are the entries of the rows' label. `parts` has
// room for a term a piece.
template <class Class>
RECALLSURV_NOINLINE void piecewise_row(Class& family, const std::vector<double>& knots,
                                       const double* entries, std::size_t first, bool points, V age,
                                       V lower, V upper, Term<Class::kMost>* parts,
                                       RowTerms& terms) {
  const std::size_t n = knots.size(), size = family.size();
  const V slack = kCutTolerance * age, least = age - upper + slack, most = age - lower - slack;
  Term<Class::kMost> own;
  own.clear(size);
  if (points) family.point(lower, own);
  V log_unit = splat(-kInf);
  for (std::size_t l = 0; l < n; ++l) {
    const V near = splat(knots[l]), far = splat(l + 1 < n ? knots[l + 1] : kInf);
    const Mask inside = ((near <= least) | (near < most)) & (far > least);
    parts[l].clear(size);
    parts[l].value = splat(-kInf);
    if (!any(inside)) continue;
    if (!points) {
      family.window((inside & (far < most)) ? age - far : lower,
                    (inside & (near > least)) ? age - near : upper, own);
    }
    parts[l].take(inside, own, size);
    if (entries[l] > 0) log_unit = max(parts[l].value, log_unit);
  }

  V *ratios = terms.gradient + first, mass{};
  own.clear(size);
  for (std::size_t l = 0; l < n; ++l) {
    ratios[l] = exp(min(parts[l].value - log_unit, 200.0));
    const V weight = entries[l] * ratios[l];
    mass += weight;
    for (std::size_t p = 0; p < size; ++p) own.gradient[p] += weight * parts[l].gradient[p];
  }
  const V inverse = 1 / mass;
  own.value = log(mass) + log_unit;
  for (std::size_t p = 0; p < size; ++p) own.gradient[p] *= inverse;
  for (std::size_t l = 0; l < n; ++l) {
    const V ratio = ratios[l] *= inverse, weight = entries[l] * ratio;
    V *row = terms.row(first + l), *deviation = parts[l].gradient;
    for (std::size_t p = 0; p < size; ++p) {
      row[p] = ratio * (deviation[p] -= own.gradient[p]);
      for (std::size_t q = 0; q <= p; ++q) {
        own.hessian[triangle(p) + q] +=
            weight * (parts[l].hessian[triangle(p) + q] + deviation[p] * deviation[q]);
      }
    }
    for (std::size_t k = 0; k <= l; ++k) row[first + k] = -ratio * ratios[k];
  }
  terms.set(own, size);
}
