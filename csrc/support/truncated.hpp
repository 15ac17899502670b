// The layout of rows that may be truncated.
#pragma once

#include "support/layout.hpp"

namespace recallsurv {

// As `lay_out`, and for truncated rows it fills `Layout::limits`. A row whose window is all that
// its limits allow says nothing of the time: it is left out, or keeps only its recall factor.
Layout lay_out_with_limits(const Rows& rows, const RecallTable& table, Team& team);

}  // namespace recallsurv
