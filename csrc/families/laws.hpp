// The three standard laws. Tails stay in log space, so that no row is ever impossible.
// Included once for each instruction set, inside a namespace.

// The log density, less its constant, and its first two derivatives.
struct Density {
  V value, slope, curvature;
};

// For a window (a, b]: the log of its mass, and at each end the density over the mass and the
// slope of the log density. An infinite end has a ratio of 0 and a finite slope.
struct Ends {
  V log_mass, ratio_a, ratio_b, slope_a, slope_b;
};

struct Extreme {
  static constexpr double kLogConstant = 0;
  static constexpr bool kSteep = true;  // whether one late time can swamp the rest

  static RECALLSURV_INLINE Density density(V z) {
    const V grown = exp(z);
    return {z - grown, 1 - grown, -grown};
  }

  static RECALLSURV_INLINE Ends ends(V a, V b) {
    // Far to the left the density is exp(z), so a window there can be moved without changing shape.
    const V shift = min(b + 40, 0.0);
    const V grown_a = exp(a - shift), grown_b = exp(min(b - shift, 700.0));
    const Exponential left = exp_both(grown_a - grown_b);
    const V inverse = -1 / left.minus_one;
    return {log(-left.minus_one) - grown_a + shift, grown_a * inverse,
            grown_b * left.value * inverse, 1 - grown_a, 1 - grown_b};
  }

  static RECALLSURV_INLINE Roughness roughness(V z) { return {1 / max(-z, 1.5), max(exp(z), 1.0)}; }

  // Outside these the log density is below -depth.
  static RECALLSURV_INLINE V bottom(V depth) { return -depth; }
  static RECALLSURV_INLINE V top(V depth) { return log(depth + log(depth) + 1); }
};

struct Logistic {
  static constexpr bool kSteep = false;
  static constexpr double kLogConstant = 0;

  static RECALLSURV_INLINE Density density(V z) {
    const V small = exp(-abs(z)), large = 1 / (1 + small), slope = (1 - small) * large;
    return {2 * log(large) - abs(z), z > 0 ? -slope : slope, -2 * small * large * large};
  }

  // The mass is cdf(b) sf(a) (1 - exp(a - b)).
  static RECALLSURV_INLINE Ends ends(V a, V b) {
    const V small_a = exp(-abs(a)), small_b = exp(-abs(b));
    const V large_a = 1 / (1 + small_a), large_b = 1 / (1 + small_b);
    const V cdf_a = a > 0 ? large_a : small_a * large_a, sf_b = b > 0 ? small_b * large_b : large_b;
    const Exponential gap = exp_both(a - b);
    const V shared = -gap.value / gap.minus_one;
    return {min(b, 0.0) - max(a, 0.0) + log(-gap.minus_one * large_a * large_b), cdf_a + shared,
            sf_b + shared, 1 - 2 * cdf_a, 2 * sf_b - 1};
  }

  static RECALLSURV_INLINE Roughness roughness(V z) {
    return {1 / max(max(-z, z * 0.3), 3.0), splat(1)};
  }

  static RECALLSURV_INLINE V bottom(V depth) { return -depth; }
  static RECALLSURV_INLINE V top(V depth) { return depth; }
};

struct Normal {
  static constexpr bool kSteep = false;
  static constexpr double kLogConstant = -0.9189385332046728;

  static RECALLSURV_INLINE Density density(V z) { return {-0.5 * z * z, -z, splat(-1)}; }

  // The window is mirrored to lie mostly above 0, and scaled by the highest density in it.
  static RECALLSURV_INLINE Ends ends(V a, V b) {
    a = max(a, -1e150);
    b = min(b, 1e150);
    const Mask mirrored = -a > b;
    const V near = mirrored ? -b : a, far = mirrored ? -a : b, peak = max(near, 0.0);
    const V at_near = exp(0.5 * (peak - near) * (peak + near));
    const V at_far = exp(0.5 * (peak - far) * (peak + far));
    const V tail = at_near * mills_ratio(abs(near));
    const V mass = (near < 0 ? 2.5066282746310002 - tail : tail) - at_far * mills_ratio(far);
    const V inverse = 1 / mass;
    return {log(mass) - 0.5 * peak * peak + kLogConstant, (mirrored ? at_far : at_near) * inverse,
            (mirrored ? at_near : at_far) * inverse, -a, -b};
  }

  static RECALLSURV_INLINE Roughness roughness(V z) { return {splat(0.5), abs(z)}; }

  static RECALLSURV_INLINE V bottom(V depth) { return -top(depth); }
  static RECALLSURV_INLINE V top(V depth) { return exp(0.5 * log(2 * depth)); }
};

// The log mass of a window from its `ends`, where the standard variable at each is itself a
// function of the parameters. `kCurved` is whether those functions have second derivatives.
template <bool kCurved, std::size_t kMost>
RECALLSURV_INLINE void chain_ends(const Ends& ends, const Term<kMost>& a, const Term<kMost>& b,
                                  std::size_t n, Term<kMost>& out) {
  out.value = ends.log_mass;
  V* second = out.hessian;
  for (std::size_t i = 0; i < n; second += ++i) {
    const V of_a = ends.ratio_a * a.gradient[i], of_b = ends.ratio_b * b.gradient[i];
    const V rise_a = of_a * ends.slope_a, rise_b = of_b * ends.slope_b;
    const V own = out.gradient[i] = of_b - of_a;
    for (std::size_t j = 0; j <= i; ++j) {
      second[j] = rise_b * b.gradient[j] - rise_a * a.gradient[j] - own * out.gradient[j];
    }
  }
  for (std::size_t i = 0; kCurved && i < triangle(n); ++i) {
    out.hessian[i] += ends.ratio_b * b.hessian[i] - ends.ratio_a * a.hessian[i];
  }
}

// Puts the density at the middle of a window in the place of its mass, if it is `narrow`.
template <class Class>
RECALLSURV_INLINE void mend_narrow(const Class& family, Mask narrow, V lower, V upper,
                                   Term<Class::kMost>& term) {
  if (!any(narrow)) return;
  Term<Class::kMost> middle;
  family.point(narrow ? 0.5 * (lower + upper) : splat(1), middle);
  middle.value += log(upper - lower);
  term.take(narrow, middle, family.size());
}
