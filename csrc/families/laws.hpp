// The three standard laws. Tails stay in log space, so that no likelihood underflows.
// Included once for each instruction set, inside a namespace.

// The log density, less its constant, and its first two derivatives.
struct Density {
  V value, first, second;
};

// For a window (a, b]: the log of its mass, and at each end the ratio of the density to the mass
// and the derivative of the log density. At an infinite end these are 0 and finite.
struct Ends {
  V log_mass, ratio_a, ratio_b, dlog_a, dlog_b;
};

struct Extreme {
  static constexpr double kLogConstant = 0;
  static constexpr bool kLightTail = true;  // so that one late time can dominate the likelihood

  static RECALLSURV_INLINE Density density(V z) {
    const V exp_z = exp(z);
    return {z - exp_z, 1 - exp_z, -exp_z};
  }

  static RECALLSURV_INLINE Ends ends(V a, V b) {
    // Far to the left the density is exp(z), so a window there can be moved without changing shape.
    const V shift = min(b + 40, 0.0);
    const V exp_a = exp(a - shift), exp_b = exp(min(b - shift, 700.0));
    const Exponential left = exp_both(exp_a - exp_b);
    const V inverse = -1 / left.minus_one;
    return {log(-left.minus_one) - exp_a + shift, exp_a * inverse, exp_b * left.value * inverse,
            1 - exp_a, 1 - exp_b};
  }

  static RECALLSURV_INLINE Roughness roughness(V z) { return {1 / max(-z, 1.5), max(exp(z), 1.0)}; }

  // Outside these the log density is below -depth.
  static RECALLSURV_INLINE V lower_bound(V depth) { return -depth; }
  static RECALLSURV_INLINE V upper_bound(V depth) { return log(depth + log(depth) + 1); }
};

struct Logistic {
  static constexpr bool kLightTail = false;
  static constexpr double kLogConstant = 0;

  static RECALLSURV_INLINE Density density(V z) {
    const V small = exp(-abs(z)), large = 1 / (1 + small), size = (1 - small) * large;
    return {2 * log(large) - abs(z), z > 0 ? -size : size, -2 * small * large * large};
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

  static RECALLSURV_INLINE V lower_bound(V depth) { return -depth; }
  static RECALLSURV_INLINE V upper_bound(V depth) { return depth; }
};

struct Normal {
  static constexpr bool kLightTail = false;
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

  static RECALLSURV_INLINE V lower_bound(V depth) { return -upper_bound(depth); }
  static RECALLSURV_INLINE V upper_bound(V depth) { return exp(0.5 * log(2 * depth)); }
};

// The chain rule for the log mass of a window, where the standard variable at each end is a
// function of the parameters. `kNonlinear` is whether those functions have second derivatives.
template <bool kNonlinear, std::size_t kMost>
RECALLSURV_INLINE void chain_ends(const Ends& ends, const Term<kMost>& a, const Term<kMost>& b,
                                  std::size_t n, Term<kMost>& out) {
  out.value = ends.log_mass;
  V* second = out.hessian;
  for (std::size_t i = 0; i < n; second += ++i) {
    const V term_a = ends.ratio_a * a.gradient[i], term_b = ends.ratio_b * b.gradient[i];
    const V derivative_a = term_a * ends.dlog_a, derivative_b = term_b * ends.dlog_b;
    const V own = out.gradient[i] = term_b - term_a;
    for (std::size_t j = 0; j <= i; ++j) {
      second[j] =
          derivative_b * b.gradient[j] - derivative_a * a.gradient[j] - own * out.gradient[j];
    }
  }
  for (std::size_t i = 0; kNonlinear && i < triangle(n); ++i) {
    out.hessian[i] += ends.ratio_b * b.hessian[i] - ends.ratio_a * a.hessian[i];
  }
}

// The midpoint rule for the mass of each window that is `narrow`.
template <class Class>
RECALLSURV_INLINE void use_midpoint(Class& family, Mask narrow, V lower, V upper,
                                    Term<Class::kMost>& term) {
  if (!any(narrow)) return;
  Term<Class::kMost> middle;
  family.point(narrow ? 0.5 * (lower + upper) : splat(1), middle);
  middle.value += log(upper - lower);
  term.take(narrow, middle, family.size());
}
