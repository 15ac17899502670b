// The distribution of each person's event, given their answer: draws from it, and means under it.
//
// Its density is pi(interview - t) f(t) within the answer's window, for the chance pi of that kind
// of answer and the density f of the person's own curve.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "data/rows.hpp"
#include "parametric/model.hpp"
#include "recall/table.hpp"
#include "threads/team.hpp"

namespace recallsurv::conditional {

// The columns of a design matrix. A null one is all ones.
using Columns = std::vector<const double*>;

struct People {
  Rows rows;
  Columns location, never, odds;  // the last two are empty where the model has no such part
  RecallKind recall = RecallKind::kNone;
  std::size_t n_labels = 0;
  RecallTable table;
  // Which of the step baselines and which of the recall tables each row has. Null: the first.
  const Index *baseline = nullptr, *group = nullptr;
};

// An increasing function: cubic between its nodes (Hermite's form), and linear beyond them.
struct Interpolant {
  std::vector<double> x, y, derivative;
};

// A step curve. Cell k is (lower[k], upper[k]], or a point, and `cumulative` is at its end.
struct Baseline {
  std::vector<double> lower, upper, cumulative;
};

// One value of everything that a fit estimates. With a person's linear predictor eta,
//   a smooth curve has the log cumulative hazard law(eta + transform(t or log t)), among those who
//   have the event;
//   a step curve has the cumulative hazard, or the odds, exp(eta) x its baseline's.
struct Parameters {
  std::vector<double> location, never, recall;  // `recall` is laid out as in `Blocks`
  bool log_time = false;
  Interpolant transform, law;
  bool odds = false;
  std::vector<Baseline> baselines;  // empty for a smooth curve
};

// Throws unless the two fit together.
void check(const People& people, const Parameters& parameters);

// Writes a row of `out` for each set of parameters, with a draw for each person who is `wanted`.
// Row k has the random stream of `seed` and `first + k`. An entry is NaN for the other people, and
// where the parameters give the answer no chance.
void draw(const People& people, const std::vector<const Parameters*>& parameters,
          const std::uint8_t* wanted, std::uint64_t seed, std::uint64_t first, double* out,
          Team& team);

// A person's rank U is their cdf at their event, given that they were sampled. Each jump of the
// curve, a never share included, is spread evenly, so that U is uniform under the true model.
//
// Writes three columns, one after the other: the log of the chance of the answer (for a window, or
// under a step curve), the mean of -log(1 - U), and the mean of U. The means are NaN where that
// chance is 0, and all three are where the person had no chance of being sampled.
void expect(const People& people, const Parameters& parameters, double* out, Team& team);

// Writes people x levels: the chance that U is at most each of some increasing levels.
void rank_cdf(const People& people, const Parameters& parameters, const std::vector<double>& levels,
              double* out, Team& team);

}  // namespace recallsurv::conditional
