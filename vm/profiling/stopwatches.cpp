#include "vm/profiling/stopwatches.h"

namespace briljit::vm {

Stopwatches::Stopwatches(const bytecode::Module& module, const Settings& settings, Trace* trace)
    : names_(module.measured), trace_(trace), shards_(std::bit_ceil(settings.sched.workers)) {
  if (!settings.perf_commands.empty())
    perf_.emplace(settings.perf_commands, settings.perf_answers);
  for (Shard& shard : shards_)
    shard.tallies.resize(names_.size());
}

// The clock is read last here and first in end(), so a call's time has little of this work in it.
void Stopwatches::begin(jit::Context& context, uint32_t measured) {
  Shard& shard = shards_[context.worker.index & (shards_.size() - 1)];
  std::unique_lock lock(shard.lock);
  OpenCall& call =
      shard.unused == nullptr
          ? shard.calls.emplace_back()
          : *static_cast<OpenCall*>(std::exchange(shard.unused, shard.unused->previous));
  lock.unlock();
  call.previous = std::exchange(context.continuation, &call);
  call.serial = serial_of_calls;
  call.thread = context.worker.calls;
  call.shard = &shard;
  call.measured = measured;
  if (trace_ != nullptr)
    trace_->enter_measured_call();
  if (perf_)
    perf_->enter();
  call.start = sched::now_nanoseconds();
}

jit::Continuation* Stopwatches::end(jit::Continuation& record) {
  const int64_t now = sched::now_nanoseconds();
  auto& call = static_cast<OpenCall&>(record);
  if (perf_)
    perf_->leave();
  if (trace_ != nullptr)
    trace_->leave_measured_call(names_[call.measured], call.start, now);
  Shard& shard = *call.shard;
  const std::lock_guard lock(shard.lock);
  Tally& tally = shard.tallies[call.measured];
  tally.durations.add(now - call.start);
  if (call.start < tally.first_start) {
    tally.first_start = call.start;
    tally.first = now - call.start;
  }
  return std::exchange(call.previous, std::exchange(shard.unused, &call));
}

void Stopwatches::abandon(jit::Continuation* chain, const jit::Continuation* kept) {
  while (chain != kept)
    chain = chain->serial == serial_of_calls ? end(*chain) : chain->previous;
}

std::vector<Statistics::Measured> Stopwatches::statistics() const {
  std::vector<Statistics::Measured> result;
  for (size_t i = 0; i < names_.size(); ++i) {
    Durations all;
    const Tally* earliest = &shards_[0].tallies[i];
    for (const Shard& shard : shards_) {
      all.add(shard.tallies[i].durations);
      if (shard.tallies[i].first_start < earliest->first_start)
        earliest = &shard.tallies[i];
    }
    result.push_back({names_[i], all.count(), earliest->first, all.least(), all.percentile(50),
                      all.percentile(99), all.most(), all.total()});
  }
  return result;
}

}  // namespace briljit::vm
