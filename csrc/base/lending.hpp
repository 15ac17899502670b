// The same pages as in memory.hpp, for arrays that outlive the call that fills them. They do not
// count as work in progress, so they do not raise the bound on what is kept.
#pragma once

#include <cstddef>

namespace recallsurv {

void* lend_memory(std::size_t bytes);
void take_back_memory(void* memory, std::size_t bytes) noexcept;

}  // namespace recallsurv
