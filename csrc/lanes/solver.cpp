#include "lanes/solver.hpp"

#include <algorithm>

#include "recall/table_step.hpp"
#include "vecmath/simd.hpp"

#ifdef RECALLSURV_AVX
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

namespace recallsurv::lanes {
namespace {
// clang-format off
#include "lanes/operations.hpp"
#include "lanes/likelihood.hpp"
#include "lanes/newton.hpp"
// clang-format on

constexpr int kEmSteps = 5, kSinglePrecisionSteps = 3, kMaxSteps = 10;
// Single precision solves the Newton equations to about this.
constexpr double kBestAccuracy = 2e-4;

class Solver final : public LaneSolver {
 public:
  Solver(const SharedCells& shared, const RecallTable& table, double tolerance)
      : table_(table), tolerance_(tolerance), at_(shared, table), newton_(at_, table, tolerance) {}

  const Starts& solve(const Weights& weights, Team& team) override {
    at_.set_weights(weights);
    em_steps();
    Floats live = all(1);
    // One lane that lags is cheaper to finish on its own.
    for (int step = 0; step < kMaxSteps && count(live) > 1; ++step) {
      team.checkpoint();
      const bool early = step < kSinglePrecisionSteps;
      const Floats gaps =
          early ? at_.evaluate<true>(at_.in_single) : at_.evaluate<true>(at_.in_double);
      Floats accuracy{}, last{};
      for (std::size_t k = 0; k < kLanes; ++k) {
        const Table& table = at_.tables[k];
        const double gap =
            std::max(gaps[k], table_.gap(table.values.data(), table.gradient.data()));
        if (!(gap < 1e3) || (!early && gap <= 0.9 * tolerance_)) live.set(k, 0);
        const double wanted = std::max(newton_accuracy(gap, tolerance_), kBestAccuracy);
        accuracy.set(k, wanted);
        last.set(k, !early && should_converge(gap, wanted, tolerance_));
      }
      if (any(live)) live = live * (1 - last * (1 - newton_.take(live, accuracy, team)));
    }
    report();
    return starts_;
  }

 private:
  void em_steps() {
    Floats* mass = at_.in_single.mass.data();
    const Floats *single = at_.in_single.weight.data(), *excess = at_.excess.data();
    const std::size_t n = at_.excess.size();
    // Every cell starts with a little mass. It keeps that if its gradient is large, as it is where
    // some row has no other cell.
    for (std::size_t j = 0; j < n; ++j) mass[j] = single[j] + 1e-6f;
    fit_tables([&](std::size_t k, std::size_t e) {
      return at_.in_single.weight[at_.shared.first_entry() + e][k] + 1e-3;
    });
    for (int step = 0; step < kEmSteps; ++step) {
      at_.evaluate<false>(at_.in_single);
      const Floats sum = at_.in_single.prefix[n], scale = 1 / sum;
      for (std::size_t j = 0; j < n; ++j) {
        const Floats factor = max(excess[j] * sum + 1, all(1e-6f));
        Floats next = mass[j] * scale * factor;
        if (step == 0) next = where(single[j] + less(all(1.2f), factor), next);
        if (step % 2 == 1) next = next * min(max(factor, all(0.25f)), all(1.25f));  // overrelaxed
        mass[j] = next;
      }
      fit_tables([&](std::size_t k, std::size_t e) {
        return at_.tables[k].gradient[e] * at_.tables[k].values[e];
      });
    }
    for (std::size_t j = 0; j < n; ++j) at_.in_double.mass[j] = widen(mass[j]);
  }

  template <class Count>
  void fit_tables(Count count_of) {
    std::vector<double> counts(table_.size());
    for (std::size_t k = 0; k < kLanes; ++k) {
      for (std::size_t e = 0; e < counts.size(); ++e) counts[e] = count_of(k, e);
      table_.fit_counts(counts.data(), at_.tables[k].values.data());
    }
  }

  void report() {
    const std::size_t n = at_.excess.size();
    const Index* ends = at_.shared.ends.data();
    const Doubles* mass = at_.in_double.mass.data();
    for (std::size_t k = 0; k < kLanes; ++k) {
      NpmleStart::Atom* atoms = renew(starts_[k].atoms, n);
      std::size_t live = 0;
      for (std::size_t j = 0; j < n; ++j) {
        atoms[live] = {ends[j], mass[j][k]};
        live += mass[j][k] > 0;
      }
      starts_[k].atoms.resize(live);
      starts_[k].table = at_.tables[k].values;
    }
  }

  const RecallTable& table_;
  const double tolerance_;
  Likelihoods at_;
  NewtonSteps newton_;
  Starts starts_;
};

}  // namespace
}  // namespace recallsurv::lanes

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

namespace recallsurv {

bool LaneSolver::available() { return chosen_isa() >= Isa::kAvx2; }

std::unique_ptr<LaneSolver> LaneSolver::make([[maybe_unused]] const SharedCells& shared,
                                             [[maybe_unused]] const RecallTable& table,
                                             [[maybe_unused]] double tolerance) {
#ifdef RECALLSURV_AVX
  return std::make_unique<lanes::Solver>(shared, table, tolerance);
#else
  return nullptr;
#endif
}

}  // namespace recallsurv
