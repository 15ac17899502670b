// Functions of every entry of an array, in place, in vector registers where there are any.
#pragma once

#include <cstddef>

namespace recallsurv::conditional {

enum class Elementary { kExp, kExpm1, kLog };

// The array must have room for `n` rounded up to this.
constexpr std::size_t kPadding = 4;

void apply(Elementary function, double* values, std::size_t n);

}  // namespace recallsurv::conditional
