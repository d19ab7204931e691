// Finds what threads hold outside the heap, while every worker is paused.
//
// Any word may be a root, since frames carry no types. But a frame that is in a call says which of
// its words are dead, and those are skipped: a variable that once held the head of a list must not
// keep the list. Only where a signal has stopped compiled code does every word count.
#pragma once

#include "heap/marking.h"
#include "vm/frame_walker.h"
#include "vm/interpreter/live_slots.h"

namespace briljit::vm {

// The words of a cell of this type that the collector must follow.
heap::Tracing tracing_of(const Program& program, const bytecode::Module& module, TypeId cell);

class Roots {
 public:
  Roots(Machine& machine, sched::Runtime& runtime);

  // Marks the record that a handle names, and gives the value of a thread that has ended.
  heap::Marking::Outside follower_of_handles() const;
  // Returns roughly how many bytes it has read.
  size_t give_to(heap::Marking& marking);
  // Whether that met code which a signal had stopped, and so may have kept garbage.
  bool has_guessed() const { return has_guessed_; }

 private:
  void add(std::span<const uint64_t> words);
  void add_loosely(const void* start, const void* end);
  void add_arguments_of(sched::Thread& thread);
  void add_kept_values(const Fiber& fiber);
  void add_running(Runner& runner);
  void add_stopped(const Fiber& fiber);
  void add_interrupted(const Fiber& fiber, const target::Snapshot& snapshot, char* stack,
                       char* frame);
  // Unless it `knows_place`, the first frame may be that of a compiled loop which was interrupted.
  void add_frames(StackPlace start, bool knows_place = true);
  struct FrameVisitor;

  Machine& machine_;
  sched::Runtime& runtime_;
  heap::Marking* marking_ = nullptr;
  size_t words_read_ = 0;
  bool has_guessed_ = false;
  LiveSlots live_slots_;
  FrameWalker walker_;
};

}  // namespace briljit::vm
