// --measure: times the calls that the stopwatch functions of frontend/numbering.h begin and end.
#pragma once

#include <deque>
#include <optional>

#include "jit/context.h"
#include "vm/profiling/durations.h"
#include "vm/profiling/perf_control.h"
#include "vm/reports/statistics.h"
#include "vm/reports/trace.h"
#include "vm/settings.h"

namespace briljit::vm {

// A call that is running has a record on its fiber's chain of continuations, where it matches no
// throw. So the record moves with the thread, and whatever abandons the call must pass over it.
class Stopwatches {
 public:
  // Throws LoadError.
  Stopwatches(const bytecode::Module& module, const Settings& settings, Trace* trace);

  // `measured` is an index into Module::measured.
  void begin(jit::Context& context, uint32_t measured);
  // Ends the innermost.
  void end(jit::Context& context) { context.continuation = end(*context.continuation); }
  // Ends those on a chain that come before `kept`, which may be null.
  void abandon(jit::Continuation* chain, const jit::Continuation* kept);

  // No worker may be running.
  std::vector<Statistics::Measured> statistics() const;

 private:
  // No continuation has this, since its low bits are set.
  static constexpr uint64_t serial_of_calls = bytecode::binding::mask;

  struct Shard;
  struct OpenCall : jit::Continuation {
    Shard* shard;
    uint32_t measured;
    int64_t start;
  };
  struct Tally {
    Durations durations;
    int64_t first_start = INT64_MAX;
    uint64_t first = 0;  // The duration of the call that began then.
  };
  // Holds the calls that began on certain workers, so that workers seldom share a lock.
  struct alignas(64) Shard {
    sched::SpinLock<sched::LockRank::queue> lock;  // Protects the rest.
    std::deque<OpenCall> calls;
    jit::Continuation* unused = nullptr;
    std::vector<Tally> tallies;
  };

  // Returns the rest of the chain.
  jit::Continuation* end(jit::Continuation& record);

  const std::vector<std::string>& names_;
  Trace* trace_;
  std::optional<PerfControl> perf_;
  std::vector<Shard> shards_;
};

}  // namespace briljit::vm
