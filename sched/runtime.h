// Owns the workers, thread records and fibers, and runs the loop that dispatches them.
//
// No C++ frame ever lives on a fiber's stack. An operation that must wait records what it waits for
// and returns a Stop; the host returns that to the dispatch loop, and repeats the operation when
// the fiber next runs.
#pragma once

#include <functional>
#include <memory>
#include <stdexcept>

#include "sched/scheduler.h"

namespace briljit::sched {

enum class Stop : uint8_t {
  none,     // The operation is done.
  retry,    // Repeat it, unless the worker has been interrupted.
  blocked,  // Repeat it when the fiber runs again.
  yielded,  // It is done, and others should run.
  paused,   // It is done, and the thread has suspended itself.
  interrupted,
  ended,  // The thread's result is in Fiber::value.
};

// The thing that runs threads' code.
class Host {
 public:
  enum class Interruption : uint8_t { diverted, unsafe, will_poll };

  virtual ~Host() = default;
  // The host owns the workers, so that it can place them beside its own state.
  virtual Worker& make_worker(Runtime& runtime, uint32_t index) = 0;
  virtual std::unique_ptr<Fiber> make_fiber(SegmentPool& pool, size_t stack_bytes) = 0;
  virtual Stop run(Worker& worker, Fiber& fiber) = 0;
  // Called in a signal handler, which will return to `address`.
  virtual Interruption interrupt(Worker& worker, uintptr_t& address) = 0;
  virtual void note_steal(Worker& /*thief*/, const Worker& /*victim*/) {}
  // Called in a catch block, when the system has refused a worker something.
  [[noreturn]] virtual void give_up() noexcept = 0;
};

enum class SchedulerKind : uint8_t { steal, global, os };

struct Options {
  static constexpr uint32_t max_workers = 256;
  static constexpr int64_t default_timeslice = 10'000'000;

  SchedulerKind scheduler = SchedulerKind::steal;
  uint32_t workers = 1;
  int64_t timeslice = default_timeslice;  // In nanoseconds; zero for cooperative scheduling.
  size_t max_stack = size_t{1} << 30;
  size_t max_memory = SIZE_MAX;  // For thread records and fibers together.
  uint32_t argument_words = 0;   // The most that any thread takes.
  bool stops_threads = false;    // Whether threads may be suspended or terminated.
};

// A thread operation was used wrongly.
struct Misuse : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Runtime {
 public:
  Runtime(Host& host, const Options& options);
  Runtime(const Runtime&) = delete;
  Runtime& operator=(const Runtime&) = delete;
  ~Runtime();

  // Makes the caller the first worker, and runs a thread for `function` until no thread can run.
  // Returns the fibers of the threads that are stuck: none, unless there is a deadlock.
  std::vector<Fiber*> run(uint32_t function, const uint64_t* arguments, size_t count);

  Host& host() const { return host_; }
  const Options& options() const { return options_; }
  Scheduler& scheduler() const { return *scheduler_; }
  size_t peak_stack_bytes() { return segments_.peak_bytes(); }

  // For schedulers.
  Worker& add_worker();
  uint32_t worker_count() const { return worker_count_; }
  Worker& worker(uint32_t index) const { return *workers_[index]; }
  void work(Worker& worker);
  // Gives the thread a fiber, unless someone else has claimed it.
  Fiber* start(Worker& worker, Handle handle);
  // Threads wait for this worker, so its timer must run.
  void ensure_timer(Worker& worker) {
    if (!worker.timer.armed() && (options_.timeslice != 0 || preemptive_))
      worker.timer.arm(timeslice());
  }

  // For thread operations.
  Handle create(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count);
  void refill_threads(Worker& worker);
  Fiber* start_locked(Worker& worker, Handle handle);
  void terminate(Worker& worker, Thread& thread, const Value& value, bool worker_is_free);
  void release_locked(Worker& worker, Thread& thread);
  // Ends the thread of a fiber that is not running. Releases the fiber's lock, which is held.
  void destroy(Worker& worker, Fiber& fiber);
  WaitListLock& lock_of(const FiberQueue& wait_list) {
    // The top bits of a product with 2^64 / the golden ratio spread nearby addresses well.
    return stripes_[(std::bit_cast<uint64_t>(&wait_list) * 0x9E3779B97F4A7C15) >>
                    (64 - stripe_bits)]
        .lock;
  }
  bool preemptive() const { return preemptive_; }
  void set_preemptive(bool preemptive);

  alignas(64) std::atomic<bool> in_atomic_section = false;

 private:
  static constexpr int stripe_bits = 8;
  struct alignas(64) Stripe {
    WaitListLock lock;
  };

  int64_t timeslice() const {
    return options_.timeslice != 0 ? options_.timeslice : Options::default_timeslice;
  }
  void dispatch(Worker& worker, Fiber& fiber);
  static void lock_self(Fiber& fiber);
  bool admit(Worker& worker, Fiber& fiber);
  void leave(Worker& worker, Fiber& fiber, Stop stop);
  void start_slice(Worker& worker);
  bool gives_way(Worker& worker, Fiber& fiber, Stop stop);
  Fiber& acquire_fiber(Worker& worker);
  void recycle(Worker& worker, Fiber& fiber);
  void charge(size_t bytes);

  alignas(64) Host& host_;
  const Options options_;
  const size_t record_bytes_;
  std::atomic<bool> preemptive_;
  std::unique_ptr<Scheduler> scheduler_;
  // Entries below the count never change.
  std::unique_ptr<Worker*[]> workers_;
  std::atomic<uint32_t> worker_count_ = 0;
  Stripe stripes_[1 << stripe_bits];
  SegmentPool segments_;

  std::mutex mutex_;  // Protects everything below, and adding a worker.
  std::vector<std::unique_ptr<Fiber>> fibers_;
  std::vector<Fiber*> spare_fibers_;
  std::vector<LowMapping> record_mappings_;
  char* next_record_ = nullptr;
  size_t record_room_ = 0;
  size_t memory_ = 0;
};

}  // namespace briljit::sched
