// Sorting the ends of windows, by distribution into buckets.
#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "support/ends.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Both keep ties in their order.
void sort_endpoints(Buffer<Endpoint>& points);
// All the `ends`, in buckets placed by a `sample` of one in `stride`. With no sample, in one.
Buffer<Endpoint> sort_endpoints(const Ends& ends, std::vector<double> sample, std::size_t stride,
                                Team& team);

}  // namespace recallsurv
