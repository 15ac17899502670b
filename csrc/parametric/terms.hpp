// What a point or a window adds to the log-likelihood, before any recall factor.
// Included once for each instruction set, inside a namespace.

// The location of each lane, and the scale.
struct Frame {
  V location;
  double scale, inverse_scale, log_scale;
  bool log_time;
};

// A log-likelihood with its derivatives in the location (in units of the scale) and the log scale.
struct Term {
  V value, by_location, by_scale, location_location, location_scale, scale_scale;
};

// A window in units of the standard law. `width` keeps its digits where b - a would not.
struct Window {
  V a, b, width;
};

RECALLSURV_INLINE Window standardize(const Frame& frame, V lower, V upper) {
  V width = upper - lower;
  if (frame.log_time) {
    const V share = width / upper;
    lower = log(max(lower, 0.0));
    upper = log(upper);
    width = share < 1e-5 ? share + 0.5 * share * share : upper - lower;
  }
  return {(lower - frame.location) * frame.inverse_scale,
          (upper - frame.location) * frame.inverse_scale, width * frame.inverse_scale};
}

// The log density of the standard law at z, differentiated as the density of a fixed time.
template <class Law>
RECALLSURV_INLINE Term standard_term(V z, const Density& at) {
  const V mixed = at.slope + z * at.curvature;
  return {
      at.value + Law::kLogConstant, -at.slope, -1 - z * at.slope, at.curvature, mixed, z * mixed};
}

template <class Law>
RECALLSURV_INLINE Term standard_term(V z) {
  return standard_term<Law>(z, Law::density(z));
}

template <class Law>
RECALLSURV_INLINE Term point_term(const Frame& frame, V time) {
  // Only the exponential family is given times of 0, and its density is flat there.
  if (frame.log_time) time = log(max(time, 1e-300));
  Term term = standard_term<Law>((time - frame.location) * frame.inverse_scale);
  term.value -= frame.log_time ? time + frame.log_scale : splat(frame.log_scale);
  return term;
}

RECALLSURV_INLINE Term choose(Mask mask, const Term& yes, const Term& no) {
  return {mask ? yes.value : no.value,
          mask ? yes.by_location : no.by_location,
          mask ? yes.by_scale : no.by_scale,
          mask ? yes.location_location : no.location_location,
          mask ? yes.location_scale : no.location_scale,
          mask ? yes.scale_scale : no.scale_scale};
}

template <class Law>
RECALLSURV_INLINE Term window_term(const Frame& frame, V lower, V upper) {
  const Window window = standardize(frame, lower, upper);
  const Ends ends = Law::ends(window.a, window.b);
  const V a = window.a > -kInf ? window.a : V{}, b = window.b < kInf ? window.b : V{};
  const V rise_a = ends.ratio_a * ends.slope_a, rise_b = ends.ratio_b * ends.slope_b;
  const V mixed_a = ends.ratio_a + a * rise_a, mixed_b = ends.ratio_b + b * rise_b;
  const V by_location = ends.ratio_a - ends.ratio_b, by_scale = a * ends.ratio_a - b * ends.ratio_b;
  const Term term{ends.log_mass,
                  by_location,
                  by_scale,
                  rise_b - rise_a - by_location * by_location,
                  mixed_b - mixed_a - by_location * by_scale,
                  b * mixed_b - a * mixed_a - by_scale * by_scale};
  // In a narrow window the differences above cancel, and the density at its middle is exact.
  const Mask narrow = window.width * (1 + abs(ends.slope_a)) < 1e-4;
  if (!any(narrow)) return term;
  Term middle = standard_term<Law>(a + 0.5 * window.width);
  middle.value += log(window.width);
  return choose(narrow, middle, term);
}

// The log-likelihood of the rows of one vector, with derivatives in their own predictors: the
// location, the log scale, and then those of the recall model. The Hessian is a lower triangle.
struct RowTerms {
  V value;
  V* gradient;
  V* hessian;

  RECALLSURV_INLINE V* row(std::size_t i) const { return hessian + i * (i + 1) / 2; }

  RECALLSURV_INLINE void set(const Term& term) {
    value = term.value;
    gradient[0] = term.by_location;
    gradient[1] = term.by_scale;
    hessian[0] = term.location_location;
    hessian[1] = term.location_scale;
    hessian[2] = term.scale_scale;
  }
};
