#include "threads/team.hpp"

#include <ctime>
#include <system_error>
#include <utility>

#include "base/counters.hpp"
#include "base/memory.hpp"

namespace recallsurv {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds kPollInterval{50};
constexpr std::size_t kMaxWorkers = 1024;
constexpr int kPollsBetweenYields = 128;

void relax() {
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__i386__))
  __builtin_ia32_pause();
#endif
}

// Waking a sleeping thread can take longer than a task, so threads wait awake for a moment first.
// Returns whether that was enough.
template <class Done>
bool spin(Done done) {
  if (done()) return true;
  for (const auto deadline = Clock::now() + std::chrono::milliseconds{1};
       Clock::now() < deadline;) {
    for (int i = 0; i < kPollsBetweenYields; ++i, relax()) {
      if (done()) return true;
    }
    std::this_thread::yield();
  }
  return false;
}

// See `counters::simulate_workers`.
template <class Job>
void simulate(std::size_t n_tasks, std::size_t workers, const Job& job) {
  std::vector<std::uint64_t> busy(std::min(workers, n_tasks), 0);
  for (std::size_t i = 0; i < n_tasks; ++i) {
    const auto first_free = std::min_element(busy.begin(), busy.end());
    const std::clock_t start = std::clock();
    job(i, static_cast<std::size_t>(first_free - busy.begin()));
    *first_free += static_cast<std::uint64_t>(1e9 / CLOCKS_PER_SEC * (std::clock() - start));
  }
  for (const std::uint64_t time : busy) counters::task_nanoseconds += time;
  counters::makespan_nanoseconds += *std::max_element(busy.begin(), busy.end());
}

}  // namespace

Team::Team(int workers, std::function<void()> poll)
    : workers_(std::min(static_cast<std::size_t>(std::max(workers, 1)), kMaxWorkers)),
      poll_(std::move(poll)),
      owner_(std::this_thread::get_id()),
      next_poll_(Clock::now() + kPollInterval) {}

Team::Team(Team* parent) : workers_(1), parent_(parent) {}

Team::~Team() {
  if (threads_.empty()) return;
  closing_ = true;
  start_round();
  for (std::thread& thread : threads_) thread.join();
}

void Team::checkpoint() {
  if (parent_) return parent_->checkpoint();
  if (stop_.load(std::memory_order_relaxed)) throw Stopped{};
  if (poll_ && std::this_thread::get_id() == owner_ && Clock::now() >= next_poll_) {
    poll_();
    next_poll_ = Clock::now() + kPollInterval;
  }
}

void Team::distribute(std::size_t n_tasks, const Job& job) {
  if (counters::simulate_workers) return simulate(n_tasks, workers_, job);
  try {
    while (threads_.size() + 1 < std::min(workers_, n_tasks)) {
      threads_.emplace_back(&Team::worker_loop, this, threads_.size() + 1);
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give. Those we have will reach the same result.
  }
  if (ranges_.empty()) ranges_ = std::vector<Range>(workers_);
  n_ranges_ = std::min(threads_.size() + 1, n_tasks);
  for (std::size_t r = 0; r < n_ranges_; ++r) {
    ranges_[r].next = r * n_tasks / n_ranges_;
    ranges_[r].end = (r + 1) * n_tasks / n_ranges_;
  }
  job_ = &job;
  start_round();
  run_tasks(job, 0);
  // A worker counts itself busy before it looks for the job, so none can begin on it after this.
  job_ = nullptr;
  await_workers();
  stop_ = false;
  if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

// A fit has hundreds of short rounds, so the lock is taken only to wake a thread or to sleep. A
// thread counts itself in `sleepers_` before it last reads `round_`, and the owner reads
// `sleepers_` after it changes `round_`, so one of them sees the other.
void Team::start_round() {
  ++round_;
  if (sleepers_ == 0) return;
  const std::lock_guard<std::mutex> lock(mutex_);
  wake_.notify_all();
}

void Team::await_workers() {
  const auto idle = [&] { return busy_ == 0; };
  if (spin(idle)) return;
  owner_sleeps_ = true;
  std::unique_lock<std::mutex> lock(mutex_);
  while (!idle_.wait_for(lock, kPollInterval, idle)) {
    lock.unlock();
    try {
      checkpoint();
    } catch (...) {
      fail();
    }
    lock.lock();
  }
  owner_sleeps_ = false;
}

void Team::worker_loop(std::size_t worker) {
  const ThreadCache cache;
  for (std::size_t seen = 0;;) {
    const auto called = [&] { return round_ != seen; };
    if (!spin(called)) {
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      wake_.wait(lock, called);
      --sleepers_;
    }
    seen = round_;
    if (closing_) return;
    ++busy_;
    if (const Job* job = job_; job && worker < n_ranges_) run_tasks(*job, worker);
    if (--busy_ > 0 || !owner_sleeps_) continue;
    const std::lock_guard<std::mutex> lock(mutex_);
    idle_.notify_one();
  }
}

void Team::run_tasks(const Job& job, std::size_t worker) {
  try {
    for (std::size_t k = 0; k < n_ranges_; ++k) {
      Range& range = ranges_[(worker + k) % n_ranges_];
      for (std::size_t i; range.next < range.end && (i = range.next++) < range.end;) {
        checkpoint();
        job(i, worker);
      }
    }
  } catch (...) {
    fail();
  }
}

// Keeps the first exception. `Stopped` is only ever thrown after one has been kept.
void Team::fail() {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (!error_) error_ = std::current_exception();
  stop_ = true;
}

}  // namespace recallsurv
