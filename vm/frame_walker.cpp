#include "vm/frame_walker.h"

namespace briljit::vm {

// After a split, the joiner's return address is among its arguments; see split_fiber().
StackPlace place_of(const Fiber& fiber) {
  BRILJIT_ASSERT(!fiber.fresh && !fiber.has_snapshot);
  StackPlace place = StackPlace::parked(fiber.stack_pointer, fiber.frame);
  if (fiber.repeats(bytecode::Service::await_call))
    place.address = std::bit_cast<const void*>(fiber.arguments[1]);
  return place;
}

const jit::Compiler::Caller& FrameWalker::caller_at(const void* address) {
  auto& [key, caller] = cache_[reinterpret_cast<uintptr_t>(address) / 4 % cache_.size()];
  if (std::exchange(key, address) != address)
    caller = compiler_.find_caller(address);
  BRILJIT_ASSERT(caller.call != nullptr);
  return caller;
}

}  // namespace briljit::vm
