// What it costs workers to deal with each other, in nanoseconds. Every wait in the scheduler is one
// of these, a small multiple of one, or the time slice.
//
// The waits all follow one rule: wait for something about as long as the alternative would cost.
// That is never more than twice as dear as the better choice, so the figures need only be of the
// right order. They are properties of processors and kernels, and do not depend on the core count.
#pragma once

#include <cstdint>

namespace briljit::sched::cost {

// Moving a fiber to another core: a handful of cache lines, each of which takes about 100 ns.
constexpr int64_t move = 1000;
// Interrupting another worker with a signal.
constexpr int64_t signal = 10'000;
// Letting a worker sleep in the kernel, until it has been woken and is up to speed again.
constexpr int64_t sleep = 200'000;

}  // namespace briljit::sched::cost
