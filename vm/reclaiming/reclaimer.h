// Makes room in the heap while every other worker is paused. Under --gc that is a collection: it
// has the roots marked and frees the records of threads, and heap/collector.h does the rest.
// Otherwise it happens only when an allocation is refused, and takes back the memory that workers
// are keeping.
#pragma once

#include "base/system_thread.h"
#include "heap/collector.h"
#include "vm/reclaiming/roots.h"
#include "vm/reports/statistics.h"
#include "vm/reports/trace.h"

namespace briljit::vm {

class Reclaimer {
 public:
  Reclaimer(Machine& machine, sched::Runtime& runtime, Trace* trace);
  Reclaimer(const Reclaimer&) = delete;
  Reclaimer& operator=(const Reclaimer&) = delete;
  ~Reclaimer();

  bool is_due_for(const Request& request) const;
  // Makes room, and then makes the allocation or ends the program.
  heap::Ref allocate(Runner& runner, const Request& request, Halt halt);
  // For a worker that has been interrupted for a pause.
  void heed(Runner& runner, Halt halt);
  void note_records(sched::Worker& worker);

  Statistics::Collections statistics() const;

 private:
  std::atomic<int64_t>* collecting_time() const;
  // Runs `action` in a pause, after a collection if there is a collector. False if another worker's
  // pause came instead.
  bool pause(Runner& runner, bool forced, const std::function<void()>& action);
  void make_room(Runner& runner, const Request& request);
  size_t bytes_of(const Request& request) const;
  void mark_and_reclaim(sched::Worker& worker, bool forced, bool has_company);
  void interrupt_at_random(uint64_t seed);

  Machine& machine_;
  sched::Runtime& runtime_;
  heap::Collector* collector_;  // Null without --gc.
  Trace* trace_;
  Roots roots_;
  size_t record_limit_;                  // Changes only in a pause.
  std::atomic<bool> is_wanted_ = false;  // For another reason than an allocation.
  sched::Counter count_, total_pause_, longest_pause_, reclaimed_records_;

  // Only under --gc-seed.
  std::atomic<bool> is_over_ = false;
  std::unique_ptr<SystemThread> interrupter_;
};

}  // namespace briljit::vm
