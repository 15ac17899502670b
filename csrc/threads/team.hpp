// The threads of one call. They start when first needed and end with the call, so nothing is
// shared between calls and nothing is left running at a fork.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace recallsurv {

class Team {
 public:
  // `poll` runs every few hundredths of a second on the thread that made the team. What it throws
  // stops the work and reaches the caller.
  explicit Team(int workers, std::function<void()> poll = nullptr);
  // A team of the calling thread alone, for work inside a task of `parent`. It stops with it.
  explicit Team(Team* parent);
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  std::size_t workers() const { return workers_; }

  // Long loops call this; it throws once the work is to stop.
  void checkpoint();

  // Calls task(i, worker) for each i < n_tasks, with worker < min(workers(), n_tasks).
  template <class Task>
  void run(std::size_t n_tasks, Task&& task) {
    if (workers_ > 1 && n_tasks > 1) return distribute(n_tasks, std::ref(task));
    for (std::size_t i = 0; i < n_tasks; ++i) {
      if (i > 0) checkpoint();
      task(i, std::size_t{0});
    }
  }

  // Calls task(begin, end) on consecutive ranges of `chunk` items. The ranges do not depend on
  // the number of workers, so neither do sums taken over them in order.
  template <class Task>
  void run_chunks(std::size_t n, std::size_t chunk, Task&& task) {
    run(count_chunks(n, chunk),
        [&](std::size_t i, std::size_t) { task(i * chunk, std::min(n, (i + 1) * chunk)); });
  }

  static std::size_t count_chunks(std::size_t n, std::size_t chunk) {
    return (n + chunk - 1) / chunk;
  }

 private:
  using Job = std::function<void(std::size_t, std::size_t)>;
  struct Stopped {};
  // Each worker begins with a range of tasks of its own, and so finds the same data in its cache
  // from one pass to the next. It then helps with the others' ranges.
  struct alignas(64) Range {
    std::atomic<std::size_t> next{0};
    std::size_t end = 0;
  };

  void distribute(std::size_t n_tasks, const Job& job);
  void start_round();
  void await_workers();
  void worker_loop(std::size_t worker);
  void run_tasks(const Job& job, std::size_t worker);
  void fail();

  std::size_t workers_;
  Team* parent_ = nullptr;
  std::function<void()> poll_;
  std::thread::id owner_;
  std::chrono::steady_clock::time_point next_poll_;

  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable wake_, idle_;
  std::vector<Range> ranges_;
  std::size_t n_ranges_ = 0;
  std::exception_ptr error_;
  std::atomic<const Job*> job_{nullptr};
  std::atomic<std::size_t> round_{0}, busy_{0}, sleepers_{0};
  std::atomic<bool> stop_{false}, closing_{false}, owner_sleeps_{false};
};

}  // namespace recallsurv
