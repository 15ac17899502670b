#include "support/sort.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/hash.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kInsertionSize = 31;
constexpr std::size_t kCachedSize = 1 << 14;  // sorted in one go, within the cache
constexpr std::size_t kMaxBuckets = 1024;
constexpr std::size_t kAhead = 4;  // endpoints in a cache line

// An integer in the same order as the time.
std::uint64_t key_of(double time) {
  const std::uint64_t bits = bits_of(time);
  return bits ^ ((0 - (bits >> 63)) | std::uint64_t{1} << 63);
}

void insertion_sort(const Endpoint* from, std::size_t n, Endpoint* to) {
  for (std::size_t i = 0; i < n; ++i) {
    const Endpoint point = from[i];
    std::size_t at = i;
    for (; at > 0 && to[at - 1].time > point.time; --at) to[at] = to[at - 1];
    to[at] = point;
  }
}

// Spreads the points over about twice as many slots by the leading bits of their key range, so
// that an insertion sort has little left to do. Crowded slots recurse, on at least six bits fewer.
void sort_range(Endpoint* points, std::size_t n, Endpoint* spare) {
  if (n <= kInsertionSize) return insertion_sort(points, n, points);
  double first = points[0].time, last = first;
  for (std::size_t i = 1; i < n; ++i) {
    first = std::min(first, points[i].time);
    last = std::max(last, points[i].time);
  }
  const std::uint64_t least = key_of(first), most = key_of(last);
  if (least == most) return;
  const int slot_bits = std::min(bits_for(n) + 1, 15);
  const int shift = std::max(bits_for((most - least) / 2 + 1) + 1 - slot_bits, 0);
  std::vector<Index> next(((most - least) >> shift) + 1, 0);
  const auto slot_of = [&](std::size_t i) { return (key_of(points[i].time) - least) >> shift; };
  for (std::size_t i = 0; i < n; ++i) ++next[slot_of(i)];
  Index start = 0, fullest = 0;  // or at least its highest bit
  for (Index& slot : next) {
    fullest |= slot;
    start += std::exchange(slot, start);
  }
  for (std::size_t i = 0; i < n; ++i) spare[next[slot_of(i)]++] = points[i];
  for (std::size_t slot = 0, begin = 0; fullest > kInsertionSize && slot < next.size(); ++slot) {
    const std::size_t count = next[slot] - begin;
    if (count > kInsertionSize) sort_range(spare + begin, count, points + begin);
    begin += count;
  }
  insertion_sort(spare, n, points);
}

// Equal buckets across the bulk of the times; outliers share the first and the last.
class Buckets {
 public:
  Buckets(std::vector<double>& sample, std::size_t n) {
    if (n <= kCachedSize || sample.size() < 64) return;
    size_ = std::min(n / 1024, kMaxBuckets);
    const auto low = sample.begin() + 2, high = sample.end() - 3;
    std::nth_element(sample.begin(), low, sample.end());
    start_ = *low;
    std::nth_element(sample.begin(), high, sample.end());
    scale_ = static_cast<double>(size_) / (*high - start_);
    if (!std::isfinite(scale_)) scale_ = 1;
    last_ = static_cast<double>(size_ - 1);
  }

  std::size_t size() const { return size_; }
  int of(const Endpoint& point) const {
    return static_cast<int>(std::min(last_, std::max(0.0, (point.time - start_) * scale_)));
  }

 private:
  std::size_t size_ = 1;
  double start_ = 0, scale_ = 0, last_ = 0;
};

}  // namespace

void sort_endpoints(Buffer<Endpoint>& points) {
  Buffer<Endpoint> spare(points.size());
  sort_range(points.data(), points.size(), spare.data());
}

Buffer<Endpoint> sort_endpoints(const Ends& ends, std::vector<double> sample, std::size_t stride,
                                Team& team) {
  if (sample.empty()) {
    Buffer<Endpoint> points;
    ends.of_part(0, 1, team, [&](auto at, auto end) { points.insert(points.end(), at, end); });
    sort_endpoints(points);
    return points;
  }
  const Buckets buckets(sample, sample.size() * stride);
  const std::size_t width = buckets.size(), parts = ends.parts(team);

  std::vector<std::size_t> next(parts * width, 0), starts(width + 1, 0);
  team.run(parts, [&](std::size_t p, std::size_t) {
    ends.of_part(p, parts, team, [&](const Endpoint* at, const Endpoint* end) {
      const Buckets near = buckets;
      for (std::size_t* counts = &next[p * width]; at != end; ++at) ++counts[near.of(*at)];
    });
  });
  for (std::size_t b = 0, start = 0; b < width; starts[++b] = start) {
    for (std::size_t p = 0; p < parts; ++p) start += std::exchange(next[p * width + b], start);
  }
  Buffer<Endpoint> sorted(starts[width] + kAhead);
  team.run(parts, [&](std::size_t p, std::size_t) {
    ends.of_part(p, parts, team, [&](const Endpoint* at, const Endpoint* end) {
      const Buckets near = buckets;
      Endpoint* all = sorted.data();
      for (std::size_t* place = &next[p * width]; at != end; ++at) {
        Endpoint* out = all + place[near.of(*at)]++;
        *out = *at;
        prefetch(out + kAhead);  // there are too many buckets for the processor to follow
      }
    });
  });
  sorted.resize(starts[width]);
  std::vector<Buffer<Endpoint>> spare(std::min(team.workers(), width));
  team.run(width, [&](std::size_t b, std::size_t worker) {
    const std::size_t count = starts[b + 1] - starts[b];
    sort_range(sorted.data() + starts[b], count, renew(spare[worker], count));
  });
  return sorted;
}

}  // namespace recallsurv
