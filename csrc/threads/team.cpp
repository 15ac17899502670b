#include "threads/team.hpp"

#include <system_error>
#include <utility>

namespace recallsurv {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds kPollInterval{50};
constexpr std::size_t kMaxWorkers = 1024;

// Waking a sleeping thread can take longer than a task, so threads wait awake for a moment first.
template <class Done>
void spin(Done done) {
  const auto deadline = Clock::now() + std::chrono::milliseconds{1};
  while (!done() && Clock::now() < deadline) std::this_thread::yield();
}

}  // namespace

Team::Team(int workers, std::function<void()> poll)
    : workers_(std::min(static_cast<std::size_t>(std::max(workers, 1)), kMaxWorkers)),
      poll_(std::move(poll)),
      owner_(std::this_thread::get_id()),
      next_poll_(Clock::now() + kPollInterval) {}

Team::Team(Team* parent) : workers_(1), parent_(parent) {}

Team::~Team() {
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    closing_ = true;
    ++round_;
  }
  wake_.notify_all();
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

void Team::share(std::size_t n_tasks, const Job& job) {
  try {
    while (threads_.size() + 1 < std::min(workers_, n_tasks)) {
      threads_.emplace_back(&Team::serve, this, threads_.size() + 1);
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give. Those we have will reach the same result.
  }
  std::unique_lock<std::mutex> lock(mutex_);
  job_ = &job;
  n_tasks_ = n_tasks;
  next_task_ = 0;
  ++round_;
  lock.unlock();
  wake_.notify_all();

  drain(job, 0);
  spin([&] { return busy_ == 0; });
  lock.lock();
  job_ = nullptr;
  while (!idle_.wait_for(lock, kPollInterval, [&] { return busy_ == 0; })) {
    lock.unlock();
    try {
      checkpoint();
    } catch (...) {
      fail();
    }
    lock.lock();
  }
  stop_ = false;
  if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

void Team::serve(std::size_t worker) {
  for (std::size_t seen = 0;;) {
    spin([&] { return round_ != seen; });
    std::unique_lock<std::mutex> lock(mutex_);
    wake_.wait(lock, [&] { return round_ != seen; });
    seen = round_;
    if (closing_) return;
    if (!job_ || worker >= n_tasks_) continue;
    ++busy_;
    const Job& job = *job_;
    lock.unlock();
    drain(job, worker);
    lock.lock();
    if (--busy_ == 0) idle_.notify_one();
  }
}

void Team::drain(const Job& job, std::size_t worker) {
  try {
    for (std::size_t i; (i = next_task_++) < n_tasks_;) {
      checkpoint();
      job(i, worker);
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
