// Memory for large arrays. The system zeroes each page that it hands out, which can cost as much
// as the arithmetic on it, so on Linux freed pages are cached for the next array, within a bound.
#pragma once

#include <cstddef>

namespace recallsurv {

// For arrays that live within one call. Not zeroed. Any thread may free it, with the same size
// and alignment, which is at most a cache line.
void* allocate_scratch(std::size_t bytes, std::size_t alignment);
void free_scratch(void* memory, std::size_t bytes, std::size_t alignment) noexcept;

// For arrays that are returned to the caller. Unlike scratch, they do not count as work in
// progress, during which the cache may exceed its bound.
void* allocate_result(std::size_t bytes);
void free_result(void* memory, std::size_t bytes) noexcept;

// While one exists, its thread keeps the few arrays of moderate size that it last freed, and takes
// them again without the lock that all threads share.
struct ThreadCache {
  ThreadCache();
  ~ThreadCache();
  ThreadCache(const ThreadCache&) = delete;
};

// Returns all cached pages to the system, and says how many bytes they were.
std::size_t release_kept_memory();

}  // namespace recallsurv
