// Memory for large arrays. The system zeroes each page that it hands out, which can cost as much
// as the arithmetic on it, so on Linux freed pages are kept for the next array, within a bound.
#pragma once

#include <cstddef>

namespace recallsurv {

// Not zeroed. Any thread may give it back, with the same size.
void* take_memory(std::size_t bytes);
void give_back_memory(void* memory, std::size_t bytes) noexcept;

// Returns all kept pages to the system, and says how many bytes they were.
std::size_t release_kept_memory();

}  // namespace recallsurv
