// A vector for plain values that skips zero-filling, on memory that is reused.
#pragma once

#include <cstddef>
#include <new>
#include <utility>
#include <vector>

#include "base/memory.hpp"

namespace recallsurv {

template <class T>
struct BufferAllocator {
  using value_type = T;

  BufferAllocator() = default;
  template <class U>
  BufferAllocator(const BufferAllocator<U>&) {}

  T* allocate(std::size_t n) {
    return static_cast<T*>(allocate_scratch(n * sizeof(T), alignof(T)));
  }
  void deallocate(T* memory, std::size_t n) { free_scratch(memory, n * sizeof(T), alignof(T)); }

  template <class U>
  void construct(U* place) {
    ::new (static_cast<void*>(place)) U;
  }
  template <class U, class... Args>
  void construct(U* place, Args&&... args) {
    ::new (static_cast<void*>(place)) U(std::forward<Args>(args)...);
  }

  friend bool operator==(BufferAllocator, BufferAllocator) { return true; }
  friend bool operator!=(BufferAllocator, BufferAllocator) { return false; }
};

template <class T>
using Buffer = std::vector<T, BufferAllocator<T>>;

// Asks for memory that a loop will reach a little later, out of order.
// GCC sees no effect in a function that does only this, and drops the call unless it is inlined.
#ifdef __GNUC__
inline __attribute__((always_inline)) void prefetch(const void* address) {
  __builtin_prefetch(address);
}
#else
inline void prefetch(const void*) {}
#endif
constexpr std::size_t kLookAhead = 32;  // iterations

// Resizes without keeping the contents.
template <class T>
T* renew(Buffer<T>& buffer, std::size_t size) {
  if (size > buffer.capacity()) {
    Buffer<T>().swap(buffer);
    buffer.reserve(size + size / 8);
  }
  buffer.resize(size);
  return buffer.data();
}

template <class T>
void release(Buffer<T>& buffer) {
  Buffer<T>().swap(buffer);
}

}  // namespace recallsurv
