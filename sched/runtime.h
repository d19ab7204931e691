// Owns the workers, thread records and fibers, and runs the loop that dispatches them.
//
// No C++ frame ever lives on a fiber's stack. An operation that must wait records what it waits for
// and returns a Stop; the host returns that to the dispatch loop, and repeats the operation when
// the fiber next runs.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <stdexcept>

#include "base/word_map.h"
#include "sched/scheduler.h"

namespace briljit::sched {

enum class Stop : uint8_t {
  none,     // The operation is done.
  retry,    // Repeat it, unless the worker has been interrupted.
  blocked,  // Repeat it when the fiber runs again.
  yielded,  // It is done, and others should run.
  paused,   // It is done, and the thread has suspended itself.
  calls,    // The host must run the awaited thread as a call, and then end_call().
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
  // `lower` has been given the frames above `call`, and `upper` keeps those of the call's thread.
  // The host must make that thread end at its return, and `lower` wait for it with await_call().
  virtual void split(Worker& /*worker*/, Fiber& /*upper*/, Fiber& /*lower*/, Call& /*call*/) {}
  // Called in a signal handler, which will return to `address`. The result is about stopping the
  // fiber; one that cannot stop may still be diverted, in order to publish.
  virtual Interruption interrupt(Worker& worker, uintptr_t& address) = 0;
  // The memory that the program has taken for other things than threads.
  virtual size_t used_bytes() { return 0; }
  // The worker has had to make more thread records.
  virtual void note_records(Worker& /*worker*/) {}
  virtual void note_steal(Worker& /*thief*/, const Worker& /*victim*/) {}
  // Called in a catch block, when the system has refused a worker something.
  [[noreturn]] virtual void give_up() noexcept = 0;
};

enum class SchedulerKind : uint8_t { steal, global, os };

struct Options {
  static constexpr uint32_t max_workers = 256;
  static constexpr int64_t default_timeslice = 10'000'000;

  SchedulerKind scheduler = SchedulerKind::steal;
  Scheduler* scheduler_of_host = nullptr;  // If set, it is used instead.
  uint32_t workers = 1;
  uint32_t cores = max_workers;  // More workers than this run only when work has waited long.
  bool pins_workers = false;
  int64_t timeslice = default_timeslice;  // In nanoseconds; zero for cooperative scheduling.
  size_t max_stack = size_t{1} << 30;
  size_t max_memory = SIZE_MAX;   // For thread records and fibers together.
  uint32_t argument_words = 0;    // The most that any thread takes.
  bool stops_threads = false;     // Whether threads may be suspended or terminated.
  bool calls_threads = false;     // Whether the host accepts Stop::calls.
  bool switches_directly = true;  // Whether switch_from() may pass by Host::run().
};

// A thread operation was used wrongly.
struct Misuse : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Runtime {
 public:
  // Without a timer, this many dispatches make a time slice.
  static constexpr uint64_t cooperative_slice = 4096;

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
  // At the end of a slice: whether the next may go to a thread that has not started. See
  // StartPacer.
  bool allows_early_start(Worker& worker, bool is_crowded);
  // Threads wait for this worker, so its timer must run.
  void ensure_timer(Worker& worker) {
    if (!worker.timer.armed() && (options_.timeslice != 0 || preemptive_))
      worker.timer.arm(timeslice());
  }

  // For a host whose fiber has just blocked, and been saved: goes on to the worker's next fiber
  // without the dispatch loop. Returns `fiber` if it cannot, and null if Host::run() must return
  // with no fiber at all.
  Fiber* switch_from(Worker& worker, Fiber& fiber);

  // hiding.cpp
  // Lets other workers at every thread that this one hides.
  void publish(Worker& worker) {
    if (worker.hides_work() || worker.is_in_burst)
      publish_hidden(worker);
    else
      renew_key(worker);
  }
  // For a spawn by compiled code that has found its deque full or watched.
  void spawned(Worker& worker);
  // For a join that could not claim its thread alone.
  void publish_siblings(Worker& worker);
  // For a worker that another has asked to publish.
  void answer(Worker& worker);
  // For a thief: has the victim publish at its next spawn, or by a signal if that is long in
  // coming.
  void request_work(Worker& thief, Worker& victim, int64_t now);
  bool is_published(uint64_t key) const { return spawner_of(key).key != key; }
  // Returns once no other worker hides the record.
  void expose(Worker& worker, const Thread& thread) {
    const uint64_t key = thread.key;
    if (Worker& owner = spawner_of(key); &owner != &worker && owner.key == key)
      request_record(worker, owner, key);
  }

  // solo.cpp
  // A worker is inactive between these two, and touches no fiber or MVar.
  void step_aside(Worker& worker);
  void step_in(Worker& worker);
  uint32_t active_workers() const { return active_workers_; }
  // It must precede anything long that does not answer().
  void end_solo(Worker& worker) {
    if (std::exchange(worker.is_solo, false))
      soloist_ = nullptr;
  }

  // pausing.cpp
  // Runs `action` while no other worker is active. False if it sat out another's pause instead.
  bool pause_others(Worker& worker, const std::function<void()>& action);
  // Every active worker must come here soon after it has been interrupted for a pause.
  void heed_pause(Worker& worker) {
    if (is_pausing_)
      sit_out(worker);
  }
  // For that action: has other workers run `errand`, until they are dismissed.
  void enlist(const std::function<void()>& errand);
  void dismiss();

  // pools.cpp, for that action too.
  const std::vector<std::unique_ptr<Fiber>>& fibers() const { return fibers_; }
  void for_each_record(const std::function<void(Thread&)>& visit) const;
  // Null unless a record starts at this address, which may be any word.
  Thread* record_at(uint64_t address) const;
  // Frees the records of the ended threads that have no mark, and returns their bytes.
  size_t reclaim_records(Worker& worker);
  size_t record_memory() const { return record_memory_; }

  // splitting.cpp
  // The handle of the thread that runs as this call on `fiber`.
  Handle identify(Worker& worker, Fiber& fiber, Call& call);
  // Gives each thread on a locked fiber one of its own. The fiber is not running, or is the
  // worker's. The caller must pass the result to schedule_joiners() once it holds no lock.
  std::vector<Fiber*> split(Worker& worker, Fiber& fiber);
  void schedule_joiners(Worker& worker, const std::vector<Fiber*>& joiners);

  // For thread operations.
  Handle create(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count);
  void refill_threads(Worker& worker);
  Fiber* start_locked(Worker& worker, Handle handle);
  void terminate(Worker& worker, Thread& thread, const Value& value, bool worker_is_free);
  void release_locked(Worker& worker, Thread& thread);
  // Keeps the record of a handle that the caller has made stale.
  void reuse(Worker& worker, Handle handle);
  // Ends the thread of a fiber that is not running. Releases the fiber's lock, which is held.
  void destroy(Worker& worker, Fiber& fiber);
  WaitListLock& lock_of(const FiberQueue& wait_list) {
    return stripes_[std::bit_cast<uint64_t>(&wait_list) * golden_step >> (64 - stripe_bits)].lock;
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
  void dispatch(Worker& worker, Fiber& first);
  static void lock_self(Worker& worker, Fiber& fiber);
  static void arrive(Worker& worker, Fiber& fiber);
  void depart(Worker& worker, Fiber& fiber, Stop stop);
  void pin(const Worker& worker) const;
  Worker& spawner_of(uint64_t key) const { return worker(key % Worker::key_step); }
  static void renew_key(Worker& worker) {
    // The release pairs with expose(). Nothing is hidden, so a thief's zero may be overwritten.
    const uint64_t key = worker.key.load(std::memory_order_relaxed) + Worker::key_step;
    worker.key.store(key, std::memory_order_release);
    worker.claim_key.store(key, std::memory_order_relaxed);
  }
  void stop_watching(Worker& worker);
  void publish_hidden(Worker& worker);
  void promote_latent(Worker& worker);
  void request_record(Worker& worker, Worker& owner, uint64_t key);
  static void ask_until(Worker& worker, Worker& other, const std::function<bool()>& has_answered);
  void sit_out(Worker& worker);
  void wait_out_pause();
  void announce_pause_event();
  void try_solo(Worker& worker);
  Fiber& give_fiber(Worker& worker, uint64_t word);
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
  cpu_set_t allowed_cores_{};
  std::atomic<bool> preemptive_;
  std::unique_ptr<Scheduler> own_scheduler_;
  Scheduler* scheduler_;
  // Entries below the count never change.
  std::unique_ptr<Worker*[]> workers_;
  std::atomic<uint32_t> worker_count_ = 0;
  std::atomic<bool> is_pausing_ = false;
  alignas(64) std::atomic<uint32_t> active_workers_ = 0;
  std::atomic<Worker*> soloist_ = nullptr;
  std::atomic<uint32_t> pause_events_ = 0;  // Counts errands and ends.
  std::atomic<const std::function<void()>*> errand_ = nullptr;
  std::atomic<uint32_t> on_errand_ = 0;
  Stripe stripes_[1 << stripe_bits];
  SegmentPool segments_;
  std::atomic<size_t> first_segment_bytes_ = 0;  // Of all fibers. Little of that is ever touched.

  std::mutex mutex_;  // Protects everything below, and adding a worker.
  std::vector<std::unique_ptr<Fiber>> fibers_;
  std::vector<Fiber*> spare_fibers_;
  std::vector<Mapping> record_mappings_;
  std::map<uint64_t, size_t> record_ranges_;  // The start of each, and the bytes that are in use.
  std::atomic<size_t> record_memory_ = 0;     // Their sum, which may be read without the lock.
  char* next_record_ = nullptr;
  size_t record_room_ = 0;
  size_t memory_ = 0;
};

}  // namespace briljit::sched
