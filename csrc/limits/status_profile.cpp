// Banerjee and Wellner (2001, Annals of Statistics): the best curve through a given value is the
// isotonic regression of the earlier ages capped at it, and of the later ages raised to it.
#include <algorithm>
#include <cmath>

#include "limits/profile.hpp"

namespace recallsurv {
namespace {

constexpr int kHalvings = 52;

struct Pool {
  double successes, failures;
  Index first;

  double proportion() const { return successes / (successes + failures); }
  // What the log-likelihood loses if the pool has this value and not its own proportion.
  double loss(double value) const {
    const double people = successes + failures;
    return (successes > 0 ? successes * std::log(successes / (people * value)) : 0) +
           (failures > 0 ? failures * std::log(failures / (people * (1 - value))) : 0);
  }
};

// The answers in the order in which the mass of one side grows.
class IsotonicFit {
 public:
  explicit IsotonicFit(std::vector<Pool> steps) : steps_(std::move(steps)) {
    pools_ = pooled(0, static_cast<Index>(steps_.size()));
  }

  const std::vector<Pool>& pools() const { return pools_; }

  // Only the pool that holds the step comes apart, and only later pools can be raised.
  double upper_limit(Index step, double cutoff) const {
    const auto own = std::partition_point(pools_.begin(), pools_.end(),
                                          [&](const Pool& pool) { return pool.first <= step; }) -
                     1;
    const double estimate = own->proportion();
    const std::vector<Pool> earlier = pooled(own->first, step);
    Pool rest = *own;
    double gain = 0;
    for (const Pool& pool : earlier) {
      rest.successes -= pool.successes;
      rest.failures -= pool.failures;
      gain += pool.loss(estimate);
    }
    gain += rest.loss(estimate);
    const auto loss = [&](double value) {
      double sum = rest.loss(value) - gain;
      for (const Pool& pool : earlier) sum += pool.proportion() > value ? pool.loss(value) : 0;
      for (auto pool = own + 1; pool != pools_.end() && pool->proportion() < value; ++pool) {
        sum += pool->loss(value);
      }
      return sum;
    };
    double low = estimate, high = 1;
    for (int i = 0; i < kHalvings && low < high; ++i) {
      const double middle = (low + high) / 2;
      (2 * loss(middle) <= cutoff ? low : high) = middle;
    }
    return high;
  }

 private:
  std::vector<Pool> pooled(Index begin, Index end) const {
    std::vector<Pool> pools;
    for (Index i = begin; i < end; ++i) {
      Pool pool{steps_[i].successes, steps_[i].failures, i};
      for (; !pools.empty(); pools.pop_back()) {
        const Pool& last = pools.back();
        if (last.successes * pool.failures < pool.successes * last.failures) break;
        pool = {last.successes + pool.successes, last.failures + pool.failures, last.first};
      }
      pools.push_back(pool);
    }
    return pools;
  }

  std::vector<Pool> steps_, pools_;
};

// A step for each rank but the first and last.
std::vector<Pool> steps_of(const Frequencies& data, Side side) {
  const Index top = data.top();
  std::vector<Pool> steps(top - 1, Pool{0, 0, 0});
  for (const Layout::Plain& row : data.layout.plain) {
    const bool occurred = row.hi < top;
    if (!occurred && row.lo == 0) continue;
    const Index rank = occurred ? row.hi : row.lo;
    Pool& step = steps[side == Side::kBefore ? rank - 1 : top - 1 - rank];
    (occurred == (side == Side::kBefore) ? step.successes : step.failures) += data.weights[row.row];
  }
  return steps;
}

class StatusProfile : public Profile {
 public:
  explicit StatusProfile(const Frequencies& data)
      : top_(data.top()),
        before_(steps_of(data, Side::kBefore)),
        after_(steps_of(data, Side::kAfter)) {
    cdf_.assign(top_ + 1, 0.0);
    cdf_[top_] = 1;
    Index end = top_;
    for (auto pool = before_.pools().rbegin(); pool != before_.pools().rend(); ++pool) {
      std::fill(&cdf_[pool->first + 1], &cdf_[end], pool->proportion());
      end = pool->first + 1;
    }
  }

  double upper_limit(Index rank, Side side, Search& search, double) const override {
    return side == Side::kBefore ? before_.upper_limit(rank - 1, search.cutoff)
                                 : after_.upper_limit(top_ - 1 - rank, search.cutoff);
  }

 private:
  Index top_;
  IsotonicFit before_, after_;
};

}  // namespace

std::unique_ptr<Profile> status_profile(const Frequencies& data) {
  return std::make_unique<StatusProfile>(data);
}

}  // namespace recallsurv
