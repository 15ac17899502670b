// A vector for plain values that skips zero-filling and asks for huge pages. On large fits, page
// faults would otherwise cost as much as the arithmetic.
#pragma once

#include <cstddef>
#include <new>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace recallsurv {

template <class T>
struct BufferAllocator {
  using value_type = T;
  static constexpr std::size_t kHugePage = std::size_t{1} << 21;
  static constexpr std::size_t kLarge = kHugePage / 4;

  BufferAllocator() = default;
  template <class U>
  BufferAllocator(const BufferAllocator<U>&) {}

  T* allocate(std::size_t n) {
    if (n * sizeof(T) < kLarge) return static_cast<T*>(::operator new(n * sizeof(T)));
    const std::size_t bytes = (n * sizeof(T) + kHugePage - 1) / kHugePage * kHugePage;
    void* memory = ::operator new(bytes, std::align_val_t{kHugePage});
#ifdef MADV_HUGEPAGE
    madvise(memory, bytes, MADV_HUGEPAGE);  // only a hint
#endif
    return static_cast<T*>(memory);
  }

  void deallocate(T* memory, std::size_t n) {
    if (n * sizeof(T) < kLarge) {
      ::operator delete(memory);
    } else {
      ::operator delete(memory, std::align_val_t{kHugePage});
    }
  }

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
inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}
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
