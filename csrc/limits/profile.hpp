// The profile likelihood of the cdf at a rank: the most that any curve with that value reaches.
#pragma once

#include <memory>
#include <vector>

#include "limits/frequencies.hpp"
#include "npmle/solver.hpp"

namespace recallsurv {

// The mass up to a rank, or the mass after it. Raising the one gives the cdf's upper limit, and
// raising the other its lower limit.
enum class Side { kBefore, kAfter };

// What one search may carry from a rank to the next, and what it has to report.
struct Search {
  Team& team;
  double cutoff;          // for twice the log of the likelihood ratio
  double multiplier = 0;  // the weight of the last added row, or 0
  bool converged = true;
};

// Ranks lie strictly between the first and the last. Threads may share a profile.
class Profile {
 public:
  virtual ~Profile() = default;

  // The estimate at each rank.
  const std::vector<double>& cdf() const { return cdf_; }
  double estimate_at(Index rank, Side side) const {
    return side == Side::kBefore ? cdf_[rank] : 1 - cdf_[rank];
  }

  // The largest mass on that side that the likelihood ratio does not reject. Given a `target`, it
  // may be any value that lies on the same side of the target as that mass.
  virtual double upper_limit(Index rank, Side side, Search& search, double target = kNaN) const = 0;

 protected:
  std::vector<double> cdf_;
};

// For status data, from isotonic regressions.
std::unique_ptr<Profile> status_profile(const Frequencies& data);
// For any data, from refits. Its arguments must outlive it.
std::unique_ptr<Profile> refit_profile(const Frequencies& data, const RecallTable& table,
                                       const NpmleOptions& options, Search& search);

}  // namespace recallsurv
