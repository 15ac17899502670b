// Sorting the ends of windows, by distribution into buckets.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

struct Endpoint {
  double time;  // finite, and never -0.0
  Index owner;
  std::uint16_t entry;
  std::uint16_t role;
};

struct EndpointRange {
  const Endpoint* begin;
  const Endpoint* end;
};

// The endpoints of all `parts` in order of time. Ties keep their order.
Buffer<Endpoint> sort_endpoints(const std::vector<EndpointRange>& parts, Team& team);

}  // namespace recallsurv
