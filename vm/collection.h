// Runs the collections of --gc: pauses the workers, has the roots marked, and frees the records of
// threads. heap/collector.h has the rest.
#pragma once

#include "base/system_thread.h"
#include "heap/collector.h"
#include "vm/reports.h"
#include "vm/roots.h"

namespace briljit::vm {

class Collection {
 public:
  Collection(Machine& machine, sched::Runtime& runtime, Trace* trace);
  Collection(const Collection&) = delete;
  Collection& operator=(const Collection&) = delete;
  ~Collection();

  bool is_due_for(const Request& request) const;
  // Collects, and then makes the allocation or ends the program.
  heap::Ref allocate(Runner& runner, const Request& request, Halt halt);
  // For a worker that has been interrupted for a pause.
  void heed(Runner& runner, Halt halt);
  void note_records(sched::Worker& worker);

  Statistics::Collections statistics() const;

 private:
  // False if another worker's collection came instead. `afterwards` runs before the pause ends.
  bool collect(
      Runner& runner, const std::function<void()>& afterwards = [] {});
  void mark_and_reclaim(sched::Worker& worker, bool has_company);
  void interrupt_at_random(uint64_t seed);

  Machine& machine_;
  sched::Runtime& runtime_;
  heap::Collector& collector_;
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
