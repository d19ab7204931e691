// Watches one run under --races, --seed, --explore or --span. The interpreter tells it of every
// switching point and operation; examined_memory.h has the plain accesses.
#pragma once

#include <cstring>

#include "examine/atomic_cells.h"
#include "examine/mvars.h"
#include "vm/examining/examined_memory.h"
#include "vm/examining/examined_threads.h"

namespace briljit::vm {

class Examiner {
 public:
  Examiner(Machine& machine, const Trial& trial, Trace* trace);

  // For the interpreter. The frame is parked, except in the first four.
  static Site& context_of(Frame& frame) {
    // The last slot lies directly below the Frame, wherever the first one does.
    BRILJIT_ASSERT(frame.function->source->vm_slot == frame.function->slot_count - 1);
    return *reinterpret_cast<Site*>(reinterpret_cast<uint64_t*>(&frame) - 1);
  }
  void start_thread(Frame& frame) { context_of(frame) = threads_.running().context; }
  void count(const Frame& frame, uint64_t instructions) {
    if (measures_span_)
      ordering_.count(frame.function->id, instructions);
  }
  // True at the end of a stretch, which is then a switching point.
  bool tick() { return --ticks_ == 0; }
  // Only a search needs to know.
  void storing(const char* cell, const uint64_t* words, Shape shape) {
    if (trial.search != nullptr && std::memcmp(cell, words, cell_bytes(shape)) != 0)
      ++threads_.running().changes;
  }
  void storing_any(bool changes) { threads_.running().changes += changes ? 1 : 0; }
  // At a `switch_point`, or after a stretch. False if the thread must yield.
  bool goes_on(Runner& runner, Frame& frame);
  void allocated(heap::Ref ref, Site site);
  void freeing(heap::Ref ref, uint64_t offset, Site site);
  // It comes first, so that its cache misses overlap with that of the access.
  void accessing_atomically(const uint64_t* pointer, Site site, examine::AtomicCells::Kind kind);
  // The running thread has done something that another could see.
  void note_change() {
    ++threads_.running().changes;
    threads_.running().idle_points = 0;
  }
  sched::Handle spawn(Runner& runner, FunctionId function, size_t argument_count, Site site);
  // In place of run_service(); see examined_services.cpp.
  jit::Exit serve(Runner& runner, bytecode::Service service, Site site);

  // What `clock` and `workers` give. They depend on nothing outside the run, so that it repeats.
  // Reading the clock is a step itself.
  uint64_t read_clock() {
    return ++steps_ + (examine::ticks_in_stretch - ticks_) / examine::ticks_in_step;
  }
  static constexpr uint32_t workers = 2;

  // For the machine.
  const sched::SchedulerType& scheduler_type() const { return scheduler_type_; }
  bool was_given_up() const { return trial.search != nullptr && trial.search->was_given_up(); }
  bool measures_span() const { return measures_span_; }
  uint64_t prints() const { return prints_; }
  std::string last_switches() const { return log_.table(); }
  std::string last_line() const;
  const examine::Chain& longest_chain() const { return threads_.longest_chain(); }
  // For a place that SearchRun::arrive() was given.
  Backtrace::Call call_at(uint64_t place) { return places_[place]; }

  const Trial& trial;
  Sites sites;

 private:
  bool is_recording() const { return trial.search != nullptr && trial.search->is_recording(); }
  void touch(uint64_t object, examine::Touch::Kind kind) {
    if (is_recording())
      trial.search->touch(object, kind);
  }
  void touch_cell(heap::Ref ref, uint64_t offset, examine::Touch::Kind kind);
  uint64_t object_of(heap::Ref ref, uint64_t offset);
  // Every thread must begin a whole stretch, or where that ends would depend on the others.
  void count_ticks() {
    steps_ += (examine::ticks_in_stretch - std::exchange(ticks_, examine::ticks_in_stretch)) /
              examine::ticks_in_step;
  }
  void await(const examine::Past& past) { ordering_.await(threads_.running().timeline, past); }
  const examine::Past& tell() { return ordering_.tell(threads_.running().timeline); }
  static uintptr_t address_of(heap::Ref ref) {
    return std::bit_cast<uintptr_t>(heap::cells_of(ref));
  }
  void forget_synchronisation(heap::Ref ref);
  void note_read(const uint64_t* pointer, Site site);
  void note_wait(ExaminedThread& thread, Frame& frame);
  void arrive(ExaminedThread& thread, Frame& frame);
  void collect();

  // examined_services.cpp
  void prepare(Runner& runner, bytecode::Service service, Site site);
  void prepare_for_thread(Runner& runner, bytecode::Service service, ExaminedThread& target);
  void prepare_to_stop(bytecode::Service service, ExaminedThread* target);
  void conclude(Runner& runner, bytecode::Service service, uint64_t operand, Site site);

  Machine& machine_;
  const bool has_threads_;
  const bool measures_span_;
  const bool picks_order_;
  const bool is_guided_;
  // Whether a `take` may be held, as if it had not begun, until its MVar is full.
  const bool holds_takes_;
  const uint64_t max_steps_;
  uint32_t ticks_ = examine::ticks_in_stretch;
  uint64_t steps_ = 0;
  uint64_t steps_told_ = 0;  // To the chooser.
  uint64_t prints_ = 0;
  size_t bytes_in_use_ = 0;  // Collections depend on the clock, so they do not lower it.
  examine::Ordering ordering_;
  StepLog log_;
  // The runtime takes it over, and outlives every use of it.
  std::unique_ptr<ExaminedThreads> owned_threads_;
  ExaminedThreads& threads_ = *owned_threads_;
  sched::SchedulerType scheduler_type_{
      "examined", [this](sched::Runtime& /*runtime*/) { return std::move(owned_threads_); }};
  examine::Past sections_;
  examine::AtomicCells atomic_cells_;
  std::array<std::pair<heap::Ref, uint64_t>, 16> recent_reads_{};  // Atomic ones, by a hash.
  examine::MVars mvars_;
  WordMap<uint64_t> serials_;  // By the address of an allocation. Only in a search.
  uint64_t next_serial_ = 0;
  WordMap<Backtrace::Call> places_;

 public:
  ExaminedMemory memory;
};

}  // namespace briljit::vm
