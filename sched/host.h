// What the scheduler needs from the thing that runs threads' code, which it calls the *host*.
//
// No C++ frame ever lives on a fiber's stack. An operation that must wait records what it waits for
// and returns a Stop. The host returns that to the dispatch loop, and repeats the operation when
// the fiber next runs.
#pragma once

#include <memory>
#include <stdexcept>

#include "sched/worker.h"

namespace briljit::sched {

enum class Stop : uint8_t {
  none,       // The operation is done.
  retry,      // Repeat it, unless the worker has been interrupted.
  blocked,    // Repeat it when the fiber runs again.
  yielded,    // It is done, and others should run.
  makes_way,  // It is done, and the thread that it has woken should run first; see make_way().
  paused,     // It is done, and the thread has suspended itself.
  calls,      // The host must run the awaited thread as a call, and then end_call().
  interrupted,
  ended,  // The thread's result is in Fiber::value.
};

// A thread operation was used wrongly.
struct Misuse : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Unwinds a worker because another has ended the run. The host must let it pass.
struct RunEnded {};

// What has happened to a fiber, through the worker that tells of it.
enum class Change : uint8_t {
  woken,      // It was blocked, and is about to be queued.
  suspended,  // The fiber's lock is held for these three.
  resumed,
  // This is the last chance to walk its stack. If it was split from a joiner's, the walk ends at a
  // return address that the joiner writes over when it wakes.
  terminated,
  ended,  // It is about to be reused.
};

class Host {
 public:
  enum class Interruption : uint8_t { diverted, unsafe, will_poll };

  virtual ~Host() = default;
  // The host owns the workers, so that it can place them beside its own state.
  virtual Worker& make_worker(Runtime& runtime, uint32_t index) = 0;
  virtual std::unique_ptr<Fiber> make_fiber(SegmentPool& pool, size_t stack_bytes) = 0;
  // An exception ends the whole run; see Runtime::run().
  virtual Stop run(Worker& worker, Fiber& fiber) = 0;
  // `lower` has been given the frames above `call`, and `upper` keeps those of the call's thread.
  // The host must make that thread end at its return, and `lower` wait for it with await_call().
  virtual void split(Worker& /*worker*/, Fiber& /*upper*/, Fiber& /*lower*/, Call& /*call*/) {}
  // Called in a signal handler, which will return to `address`. The result is about stopping the
  // fiber; one that cannot stop may still be diverted, in order to publish or to pause.
  virtual Interruption interrupt(Worker& worker, uintptr_t& address) = 0;
  // The memory that the program has taken for other things than threads.
  virtual size_t used_bytes() { return 0; }
  // The worker has had to make more thread records.
  virtual void note_records(Worker& /*worker*/) {}
  virtual void note_steal(Worker& /*thief*/, const Worker& /*victim*/) {}
  // Only if the Options ask for it.
  virtual void note_change(Worker& /*worker*/, Fiber& /*fiber*/, Change /*change*/) {}
  // On the worker's own operating-system thread; see Runtime::attach().
  virtual void attach(Worker& /*worker*/) {}
  virtual void detach(Worker& /*worker*/) {}
};

}  // namespace briljit::sched
