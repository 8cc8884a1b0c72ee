// Threads that share out a loop. A step has a dozen short kernels, so they spin before they sleep.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

// It is never destroyed: joining threads while a library unloads hangs on Windows.
class ThreadPool {
 public:
  explicit ThreadPool(size_t threads) {
    for (size_t k = 1; k < threads; ++k) std::thread([this] { serve(); }).detach();
  }

  // The caller works too, and waits only for turns that were taken. So it also ends in a forked
  // process, which has none of the threads.
  void for_each(size_t turns, const std::function<void(size_t)>& body) {
    const std::lock_guard<std::mutex> one_at_a_time(caller_);
    body_ = &body, unfinished_ = turns, untaken_ = turns;
    if (turns > 1 && sleepers_ > 0) {
      const std::lock_guard<std::mutex> lock(bed_);
      alarm_.notify_all();
    }
    work();
    while (unfinished_ > 0) std::this_thread::yield();
  }

 private:
  static constexpr auto kSpin = std::chrono::microseconds(500);

  void work() {
    for (size_t left = untaken_; left > 0;) {
      if (!untaken_.compare_exchange_weak(left, left - 1)) continue;
      (*body_)(left - 1);
      --unfinished_, left = untaken_;
    }
  }

  void serve() {
    while (true) {
      work();
      const auto bedtime = std::chrono::steady_clock::now() + kSpin;
      while (untaken_ == 0 && std::chrono::steady_clock::now() < bedtime) std::this_thread::yield();
      if (untaken_ > 0) continue;
      std::unique_lock<std::mutex> lock(bed_);
      ++sleepers_;
      alarm_.wait(lock, [this] { return untaken_ > 0; });
      --sleepers_;
    }
  }

  const std::function<void(size_t)>* body_ = nullptr;
  std::atomic<size_t> untaken_{0}, unfinished_{0}, sleepers_{0};
  std::mutex caller_, bed_;
  std::condition_variable alarm_;
};
