// Two ways to replace times by ranks. Each fills `layout.times` and `layout.plain`, and ranks the
// ends of `layout.pieces`, but for the first cut of each split row.
#pragma once

#include <optional>
#include <vector>

#include "support/ends.hpp"
#include "support/layout.hpp"

namespace recallsurv {

struct FirstCut {
  Index rank, entry, split;
};
using FirstCuts = Buffer<FirstCut>;  // in order of rank

// From all the ends, `sorted` by time.
FirstCuts rank_sorted(const Ends& ends, Buffer<Endpoint> sorted, Layout& layout, Team& team);

// Whether a sample of the ends repeats enough times to try `rank_tied`.
bool looks_tied(const std::vector<double>& sample);
// For times in whole days, months or years: looks each up, and sorts only the distinct ones. Gives
// up, with `layout` as it was, if they are too many.
std::optional<FirstCuts> rank_tied(const Ends& ends, Layout& layout, Team& team);

}  // namespace recallsurv
