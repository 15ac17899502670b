// The law of a remembered date, given the true one.
// Included once for each instruction set, inside a namespace.
//
// An event is known to lie between two bounds: birth or entry, and the interview or the limit of
// truncation. With y the logit of its place between them, it is remembered at y + drift + noise x Z
// for a standard normal Z. The law is even in the noise, so a noise of 0 needs no constraint.

constexpr double kRootTwoPi = 2.5066282746310002;

struct DateBounds {
  V first, last;

  struct Place {
    V time, remaining, jacobian;  // `remaining` runs to `last`, and the jacobian is dt / dy
  };

  RECALLSURV_INLINE Place at(V y) const {
    const V odds = quick_exp(-abs(y)), larger = (last - first) / (1 + odds),
            smaller = odds * larger;
    return {first + (y > 0 ? larger : smaller), y > 0 ? smaller : larger, smaller / (1 + odds)};
  }

  // Infinite at the bounds and beyond them.
  RECALLSURV_INLINE V logit(V time) const {
    return log(max(time - first, 0.0) / max(last - time, 0.0));
  }

  // The true time of one that is remembered at `factor` times its odds, and the derivative of that.
  RECALLSURV_INLINE V true_time(V time, double factor, V& derivative) const {
    const V before = time - first, after = last - time, inverse = 1 / (before + after * factor);
    const V ratio = (last - first) * inverse;
    derivative = factor * ratio * ratio;
    return time + before * (after * inverse) * (1 - factor);
  }
};

// The chance of a remembered window, or the density of a remembered point, as a function of y.
class DatingError {
 public:
  // The chance is factor x exp(exponent) x a constant. The derivatives are of the chance itself,
  // over its value, in the drift (in units of the noise) and the log of the noise.
  struct Node {
    V exponent, factor, gradient[2], hessian[3];
  };

  DatingError(const DateBounds& bounds, bool points, V from, V to, double drift, double noise)
      : per_noise_(1 / noise), points_(points) {
    lower = min(bounds.logit(from), kLargestLogit);
    if (points) {
      upper = lower = max(lower, -kLargestLogit);
      log_constant = -log(kRootTwoPi * noise * bounds.at(lower).jacobian);
      log_largest = V{};
    } else {
      upper = max(bounds.logit(to), -kLargestLogit);
      // In a narrow window the difference of two normal tails would cancel, so a wider one around
      // the same middle stands for it.
      const V middle = 0.5 * (from + to) - bounds.first, length = bounds.last - bounds.first;
      const Mask narrow = upper - lower < kNarrowest * noise;
      const V width = narrow ? (to - from) * length / (middle * (length - middle)) : upper - lower;
      const V center = 0.5 * (lower + upper);
      lower = narrow ? center - 0.5 * kNarrowest * noise : lower;
      upper = narrow ? center + 0.5 * kNarrowest * noise : upper;
      log_constant = log((narrow ? width / (upper - lower) : splat(1)) / kRootTwoPi);
      log_largest = log(min((upper - lower) * per_noise_, kRootTwoPi));
    }
    lower -= drift;
    upper -= drift;
  }

  RECALLSURV_INLINE Node at(V y) const {
    if (points_) {
      const V z = (lower - y) * per_noise_, square = z * z;
      return {-0.5 * square,
              splat(1),
              {z, square - 1},
              {square - 1, z * (square - 3), square * (square - 4) + 1}};
    }
    // As in Normal::ends: the window is mirrored to lie mostly above 0.
    const V a = max((lower - y) * per_noise_, -kFarthest),
            b = min((upper - y) * per_noise_, kFarthest);
    const Mask mirrored = -a > b;
    const V near = mirrored ? -b : a, far = mirrored ? -a : b, peak = max(near, 0.0);
    const V at_near = quick_exp(0.5 * (peak - near) * (peak + near));
    const V at_far = quick_exp(0.5 * (peak - far) * (peak + far));
    const V tail = at_near * mills_ratio(abs(near));
    const V mass = (near < 0 ? kRootTwoPi - tail : tail) - at_far * mills_ratio(far);
    const V inverse = 1 / mass, of_near = at_near * inverse, of_far = at_far * inverse;
    const V first = of_near - of_far, second = near * of_near - far * of_far;
    const V bent_near = (near * near - 1) * of_near, bent_far = (far * far - 1) * of_far;
    const V third = bent_near - bent_far;
    return {-0.5 * peak * peak,
            mass,
            {mirrored ? -first : first, second},
            {second, mirrored ? -third : third, near * bent_near - far * bent_far}};
  }

  V lower, upper;  // the values of y that are remembered at the window's ends when Z is 0
  V log_constant, log_largest;  // the second bounds factor x exp(exponent)

 private:
  static constexpr double kLargestLogit = 30, kNarrowest = 1e-4, kFarthest = 1e9;

  double per_noise_;
  bool points_;
};
