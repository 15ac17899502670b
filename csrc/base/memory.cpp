#include "base/memory.hpp"

#include <new>

#include "base/hash.hpp"

// AddressSanitizer finds overruns only in memory that it has handed out itself.
#if defined(__SANITIZE_ADDRESS__)
#define RECALLSURV_PLAIN_MEMORY
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define RECALLSURV_PLAIN_MEMORY
#endif
#endif

namespace recallsurv {
namespace {

// The aligned operators are slower, so they serve only the types that need them.
void* from_heap(std::size_t bytes, std::size_t alignment) {
  if (alignment <= __STDCPP_DEFAULT_NEW_ALIGNMENT__) return ::operator new(bytes);
  return ::operator new(bytes, std::align_val_t{alignment});
}

void to_heap(void* memory, std::size_t alignment) noexcept {
  if (alignment <= __STDCPP_DEFAULT_NEW_ALIGNMENT__) return ::operator delete(memory);
  ::operator delete(memory, std::align_val_t{alignment});
}

}  // namespace
}  // namespace recallsurv

#if defined(__linux__) && !defined(RECALLSURV_PLAIN_MEMORY)

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <map>
#include <mutex>

namespace recallsurv {
namespace {

using Address = std::uintptr_t;

constexpr std::size_t kLarge = 1 << 16, kHugePage = 1 << 21;
// The most that is kept once no scratch is in use.
constexpr std::size_t kMaxKept = std::size_t{64} << 20;
// What a ThreadCache keeps.
constexpr std::size_t kMaxThreadArrays = 16, kMaxThreadArray = 1 << 21;
// Arrays start at different lines of a page, or those of one loop would crowd one set of the cache.
constexpr std::size_t kLine = 64, kStagger = 4096;

std::size_t round_up(std::size_t value, std::size_t step) {
  return (value + step - 1) / step * step;
}

void* pointer(Address address) { return reinterpret_cast<void*>(address); }

class Pages {
 public:
  // Never destroyed, since other threads may still be at work when the process exits.
  static Pages& shared() { return *shared_; }

  void* take(std::size_t bytes, bool result) {
    const std::size_t size = padded(bytes);
    const std::lock_guard<std::mutex> lock(mutex_);
    auto best = kept_.end();
    for (auto at = kept_.begin(); at != kept_.end(); ++at) {
      if (at->second >= size && (best == kept_.end() || at->second < best->second)) best = at;
    }
    if (best == kept_.end()) best = map_more(size);
    const Address start = best->first;
    auto rest = kept_.extract(best);
    rest.key() += size;
    if ((rest.mapped() -= size) > 0) kept_.insert(std::move(rest));
    kept_bytes_ -= size;
    if (!result) used_ += size;
    line_ = (line_ + 5 * kLine) % kStagger;
    return pointer(start + line_);
  }

  void give_back(void* memory, std::size_t bytes, bool result) noexcept {
    const Address start = reinterpret_cast<Address>(memory) / page_ * page_;
    const std::size_t size = padded(bytes);
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!result) used_ -= size;
    try {
      keep(start, size);
    } catch (const std::bad_alloc&) {
      munmap(pointer(start), size);
    }
    trim(kMaxKept + 4 * used_);  // a large fit reuses its own pages
  }

  std::size_t release() {
    const std::lock_guard<std::mutex> lock(mutex_);
    const std::size_t before = kept_bytes_;
    trim(0);
    return before;
  }

 private:
  using Ranges = std::map<Address, std::size_t>;

  // A child process must not inherit the lock from a thread that it does not have.
  Pages() {
    const auto unlock = [] { shared_->mutex_.unlock(); };
    pthread_atfork([] { shared_->mutex_.lock(); }, unlock, unlock);
  }

  std::size_t padded(std::size_t bytes) const { return round_up(bytes + kStagger, page_); }

  // Joins the range to its neighbours.
  Ranges::iterator keep(Address start, std::size_t size) {
    auto at = kept_.emplace(start, size).first;
    kept_bytes_ += size;
    const auto join_next = [&](Ranges::iterator range) {
      const auto next = std::next(range);
      if (next == kept_.end() || range->first + range->second != next->first) return false;
      range->second += next->second;
      kept_.erase(next);
      return true;
    };
    join_next(at);
    if (at == kept_.begin()) return at;
    const auto before = std::prev(at);
    return join_next(before) ? before : at;
  }

  Ranges::iterator map_more(std::size_t least) {
    const std::size_t size = round_up(least, kHugePage);
    const std::size_t most = kMaxKept + 2 * used_;
    trim(most - std::min(most, size));  // none of those ranges was enough
    const auto map = [&] {
      return mmap(nullptr, size + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
                  -1, 0);
    };
    void* mapped = map();
    if (mapped == MAP_FAILED) {
      trim(0);
      if ((mapped = map()) == MAP_FAILED) throw std::bad_alloc();
    }
    const Address first = reinterpret_cast<Address>(mapped);
    const Address start = round_up(first + 1, kHugePage), end = first + size + kHugePage;
    munmap(mapped, start - first);
    if (start + size < end) munmap(pointer(start + size), end - start - size);
#ifdef MADV_HUGEPAGE
    madvise(pointer(start), size, MADV_HUGEPAGE);  // only a hint
#endif
    return keep(start, size);
  }

  // The smallest ranges go first.
  void trim(std::size_t most) {
    while (kept_bytes_ > most) {
      const auto at = std::min_element(kept_.begin(), kept_.end(),
                                       [](auto& a, auto& b) { return a.second < b.second; });
      const std::size_t size = std::min(at->second, round_up(kept_bytes_ - most, kHugePage));
      munmap(pointer(at->first + at->second - size), size);
      kept_bytes_ -= size;
      if ((at->second -= size) == 0) kept_.erase(at);
    }
  }

  static Pages* const shared_;
  const std::size_t page_ = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  std::mutex mutex_;
  Ranges kept_;
  std::size_t kept_bytes_ = 0, used_ = 0, line_ = 0;
};

Pages* const Pages::shared_ = new Pages;

// The arrays of a ThreadCache, oldest first. To `Pages` they are still in use.
struct FreedArrays {
  struct Array {
    void* memory;
    std::size_t bytes;
  };
  bool enabled;
  std::size_t count;
  Array arrays[kMaxThreadArrays];

  void* remove(std::size_t k) {
    void* memory = arrays[k].memory;
    std::copy(arrays + k + 1, arrays + count--, arrays + k);
    return memory;
  }
  void free_oldest() {
    const std::size_t bytes = arrays[0].bytes;
    Pages::shared().give_back(remove(0), bytes, false);
  }
};
thread_local FreedArrays freed;

// Four sizes to an octave, so that the arrays of one resample fit those of the next.
std::size_t size_class(std::size_t bytes) {
  if (bytes > kMaxThreadArray) return bytes;
  return round_up(bytes, std::size_t{1} << (bits_for(bytes) - 3));
}

}  // namespace

ThreadCache::ThreadCache() { freed.enabled = true; }

ThreadCache::~ThreadCache() {
  freed.enabled = false;
  while (freed.count > 0) freed.free_oldest();
}

void* allocate_scratch(std::size_t bytes, std::size_t alignment) {
  if (bytes < kLarge) return from_heap(bytes, alignment);
  bytes = size_class(bytes);
  for (std::size_t k = freed.count; k-- > 0;) {
    if (freed.arrays[k].bytes == bytes) return freed.remove(k);
  }
  return Pages::shared().take(bytes, false);
}

void free_scratch(void* memory, std::size_t bytes, std::size_t alignment) noexcept {
  if (bytes < kLarge) return to_heap(memory, alignment);
  bytes = size_class(bytes);
  if (!freed.enabled || bytes > kMaxThreadArray) {
    return Pages::shared().give_back(memory, bytes, false);
  }
  if (freed.count == kMaxThreadArrays) freed.free_oldest();
  freed.arrays[freed.count++] = {memory, bytes};
}

void* allocate_result(std::size_t bytes) {
  return bytes < kLarge ? ::operator new(bytes) : Pages::shared().take(bytes, true);
}

void free_result(void* memory, std::size_t bytes) noexcept {
  bytes < kLarge ? ::operator delete(memory) : Pages::shared().give_back(memory, bytes, true);
}

std::size_t release_kept_memory() { return Pages::shared().release(); }

}  // namespace recallsurv

#else

namespace recallsurv {

void* allocate_scratch(std::size_t bytes, std::size_t alignment) {
  return from_heap(bytes, alignment);
}
void free_scratch(void* memory, std::size_t, std::size_t alignment) noexcept {
  to_heap(memory, alignment);
}
void* allocate_result(std::size_t bytes) { return ::operator new(bytes); }
void free_result(void* memory, std::size_t) noexcept { ::operator delete(memory); }
ThreadCache::ThreadCache() = default;
ThreadCache::~ThreadCache() = default;
std::size_t release_kept_memory() { return 0; }

}  // namespace recallsurv

#endif
