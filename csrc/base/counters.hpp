// Process-wide counts of what the kernels did, for tests and benchmarks. No result depends on them.
#pragma once

#include <atomic>
#include <cstdint>

namespace recallsurv::counters {

// Resamples that were given a start by the lanes; those for which the solver could continue from
// it; and the steps that it still took for these.
inline std::atomic<std::uint64_t> lane_starts{0}, lane_starts_used{0}, steps_after_lanes{0};

// While this is set, a team runs its tasks one after another on the calling thread, and times them.
// It adds up their CPU times, and the time that they would have taken had each gone to the first
// free worker. The rest of a call is its serial part.
inline std::atomic<bool> simulate_workers{false};
inline std::atomic<std::uint64_t> task_nanoseconds{0}, makespan_nanoseconds{0};

}  // namespace recallsurv::counters
