// Means over the event, given the answer. They are taken in G = -log(1 - U), the cumulative hazard
// of someone who was sampled. Within a piece G is a unit exponential cut to a range, so they have
// closed forms unless a smooth recall model weighs the piece.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "conditional/answer.hpp"

namespace recallsurv::conditional {
namespace {

constexpr std::size_t kChunk = 256;

// The mass, and its products with the means of G and U.
struct Sums {
  double mass = 0, hazard = 0, rank = 0;

  void add(const Sums& other, double times) {
    mass += times * other.mass;
    hazard += times * other.hazard;
    rank += times * other.rank;
  }
};

// The tanh-sinh rule on (0, 1) (Takahasi and Mori 1974, Publications of RIMS), which is not
// troubled by the singular ends of a quantile function. Each level halves the step, and lists the
// nodes that it adds below the middle.
struct Node {
  double p, weight;
};

const std::vector<std::vector<Node>>& tanh_sinh() {
  static const auto levels = [] {
    constexpr double kPi = 3.141592653589793;
    std::vector<std::vector<Node>> made(10);
    for (std::size_t level = 0; level < made.size(); ++level) {
      const double step = std::ldexp(1, -static_cast<int>(level));
      for (double x = level > 0 ? step : 0; x <= 3.5; x += level > 0 ? 2 * step : step) {
        const double p = 1 / (1 + std::exp(kPi * std::sinh(x)));
        made[level].push_back({p, kPi * std::cosh(x) * p * (1 - p) * (x > 0 ? 1 : 0.5)});
      }
    }
    return made;
  }();
  return levels;
}

// Those of a piece whose mass is 1, with the range `own` of G. The error is about the square of
// the change from one level to the next, which is held to `tolerance`.
template <class Curve>
Sums integrate(const Answer<Curve>& answer, const Piece& piece, Span own, double tolerance) {
  if (!answer.fades || piece.span.width() == 0) {
    const double chance =
        answer.fades ? std::exp(answer.recall.at(piece.age - piece.upper).value) : 1;
    return {chance, chance * own.mean(),
            chance * (one_minus_exp(own.low) + one_minus_exp(own.high)) / 2};
  }
  Sums total, estimate;
  double step = 1;
  for (const std::vector<Node>& level : tanh_sinh()) {
    for (const Node& node : level) {
      for (const bool mirrored : {false, true}) {
        const double p = mirrored ? 1 - node.p : node.p, rest = mirrored ? node.p : 1 - node.p;
        const double time = answer.curve.time(piece.span.quantile(p, rest));
        const double elapsed = piece.age - std::clamp(time, piece.lower, piece.upper);
        const double g = own.quantile(p, rest);
        total.add({1, g, one_minus_exp(g)},
                  node.weight * std::exp(answer.recall.at(elapsed).value));
      }
    }
    const Sums before = std::exchange(estimate, {});
    estimate.add(total, step);
    const double change =
        std::abs(estimate.mass - before.mass) + std::abs(estimate.rank - before.rank);
    if (step <= 0.5 && change <= tolerance * estimate.mass) break;
    step /= 2;
  }
  return estimate;
}

// The range of G over a piece.
template <class Curve>
Span given_sampled(const Answer<Curve>& answer, const Piece& piece) {
  const Span limits = answer.limits(piece.age);
  const auto moved = [&](double h) {
    h = std::max(h, limits.low);
    if (limits.high == kInf) return h - limits.low;
    return h - limits.low - std::log(Span{h, limits.high}.chance() / limits.chance());
  };
  // An exact time on the upper limit, which a smooth curve gives no chance, still has a residual.
  constexpr double kLargest = 37;  // -log of the rounding error of U
  const double low = moved(piece.span.low), high = moved(piece.span.high);
  return low < kInf ? Span{low, std::max(low, high)} : Span{kLargest, kLargest};
}

}  // namespace

void expect(const People& people, const Parameters& parameters, double* out, Team& team) {
  const Rows& rows = people.rows;
  team.run_chunks(rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
    with_answer(people, parameters, true, [&](auto& answer) {
      for (std::size_t i = begin; i < end; ++i) {
        answer.locate(i);
        Sums sums;
        for (const Piece& piece : answer.pieces)
          sums.add(integrate(answer, piece, given_sampled(answer, piece), 1e-5),
                   answer.mass(piece));
        const Span limits = answer.limits(rows.age ? rows.age[i] : 0);
        const double log_sampled = std::log(limits.chance()) - limits.low;
        out[i] = std::log(sums.mass) - answer.start - log_sampled;
        out[rows.size + i] = sums.hazard / sums.mass;
        out[2 * rows.size + i] = sums.rank / sums.mass;
      }
    });
  });
}

void rank_cdf(const People& people, const Parameters& parameters, const std::vector<double>& levels,
              double* out, Team& team) {
  const std::size_t n = levels.size();
  std::vector<double> ends(n + 1, kInf);
  for (std::size_t j = 0; j < n; ++j) ends[j] = -std::log1p(-levels[j]);
  team.run_chunks(people.rows.size, kChunk, [&](std::size_t begin, std::size_t end) {
    std::vector<double> between(n + 1);  // the mass from one level to the next
    with_answer(people, parameters, true, [&](auto& answer) {
      for (std::size_t i = begin; i < end; ++i) {
        answer.locate(i);
        std::fill(between.begin(), between.end(), 0.0);
        for (const Piece& piece : answer.pieces) {
          const Span own = given_sampled(answer, piece);
          const double mass = answer.mass(piece);
          Piece part = piece;
          double reached = 0;
          for (std::size_t j = 0; j <= n && reached < 1; ++j) {
            const double p = own.cdf(ends[j]);
            if (!(p > reached)) continue;
            part.span.high = p < 1 ? piece.span.quantile(p, 1 - p) : piece.span.high;
            const double chance = answer.fades ? integrate(answer, part, {0, 0}, 1e-2).mass : 1;
            between[j] += mass * (p - reached) * chance;
            part.span.low = part.span.high;
            reached = p;
          }
        }
        std::partial_sum(between.begin(), between.end(), between.begin());
        for (std::size_t j = 0; j < n; ++j) out[i * n + j] = between[j] / between[n];
      }
    });
  });
}

}  // namespace recallsurv::conditional
