// Rows under piecewise-constant recall: a sum over pieces of table entry x mass, with no
// quadrature. Included once for each instruction set, inside a namespace.

// The predictors are the entries of the rows' label. `parts` has room for a term a piece.
template <class Law>
void piecewise_row(const Frame& frame, const std::vector<double>& knots, const double* entries,
                   bool points, V age, V lower, V upper, Term* parts, RowTerms& terms) {
  const std::size_t n = knots.size();
  const V slack = kCutTolerance * age, least = age - upper + slack;
  const V most = age - (frame.log_time ? max(lower, 0.0) : lower) - slack;
  const Term nothing{splat(-kInf), V{}, V{}, V{}, V{}, V{}};
  const Term point = points ? point_term<Law>(frame, lower) : nothing;
  V top = splat(-kInf);
  for (std::size_t l = 0; l < n; ++l) {
    const V near = splat(knots[l]), far = splat(l + 1 < n ? knots[l + 1] : kInf);
    const Mask inside = ((near <= least) | (near < most)) & (far > least);
    if (points || !any(inside)) {
      parts[l] = choose(inside, point, nothing);
    } else {
      const V from = (inside & (far < most)) ? age - far : lower;
      const V to = (inside & (near > least)) ? age - near : upper;
      parts[l] = choose(inside, window_term<Law>(frame, from, to), nothing);
    }
    if (entries[l] > 0) top = max(parts[l].value, top);
  }

  V* shares = terms.gradient + 2;
  V mass{}, by_location{}, by_scale{};
  for (std::size_t l = 0; l < n; ++l) {
    shares[l] = exp(min(parts[l].value - top, 200.0));
    const V weight = entries[l] * shares[l];
    mass += weight;
    by_location += weight * parts[l].by_location;
    by_scale += weight * parts[l].by_scale;
  }
  const V inverse = 1 / mass;
  Term whole{log(mass) + top, by_location * inverse, by_scale * inverse, V{}, V{}, V{}};
  for (std::size_t l = 0; l < n; ++l) {
    const V share = shares[l] *= inverse, weight = entries[l] * share;
    const V u = parts[l].by_location - whole.by_location, v = parts[l].by_scale - whole.by_scale;
    whole.location_location += weight * (parts[l].location_location + u * u);
    whole.location_scale += weight * (parts[l].location_scale + u * v);
    whole.scale_scale += weight * (parts[l].scale_scale + v * v);
    V* row = terms.row(2 + l);
    row[0] = share * u;
    row[1] = share * v;
    for (std::size_t k = 0; k <= l; ++k) row[2 + k] = -share * shares[k];
  }
  terms.set(whole);
}
