// One run of one program: joins the heap, the scheduler, the two tiers and the output. It changes
// nothing outside itself but the handlers of the workers' signals, so a process may make many.
#pragma once

#include "vm/outcome.h"
#include "vm/profiling/stopwatches.h"
#include "vm/profiling/thread_tracer.h"
#include "vm/reclaiming/reclaimer.h"
#include "vm/runner.h"
#include "vm/services/output.h"
#include "vm/subject.h"

namespace briljit::vm {

class Examiner;
struct Trial;

class Machine final : public sched::Host {
 public:
  // All of these must outlive it. An examined run has a `trial`. Throws LoadError.
  Machine(const Subject& subject, const Settings& settings, OutputSink& sink,
          Trace* trace = nullptr, const Trial* trial = nullptr);
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  ~Machine() override;

  // It can be called once. When it returns, every worker has stopped and the sink has all the
  // output. A compilation may still be going on in the background, for which the destructor waits.
  Outcome run();

  const Definition& definition_of(FunctionId function) const {
    return program.definitions[module.functions[function].definition];
  }
  const std::string& name_of(FunctionId function) const {
    return program.names[definition_of(function).name];
  }
  // Keeps a value that a thread has bound to another thread's continuation.
  size_t keep_foreign_value(const BoundValue& bound);
  BoundValue foreign_value(size_t index);
  // Under --gc, the kind of cell in which such values are kept instead.
  uint32_t kind_of_boxes() const { return module.cell_types.size(); }
  bool is_data(heap::Ref ref) const { return std::ranges::count(data, ref) != 0; }
  Reclaimer& reclaimer() { return reclaimer_; }

  const Program& program;
  const bytecode::Module& module;
  Arguments& arguments;
  const Settings& settings;
  heap::Heap heap;
  std::vector<heap::Ref> data;  // The allocations of the data files. They need not be freed.
  std::optional<Stopwatches> stopwatches;  // Only under --measure.
  std::optional<Sampler> sampler;          // Only under --sample.
  Tiering tiering;
  Output output;
  std::unique_ptr<Examiner> examiner;

 private:
  sched::Worker& make_worker(sched::Runtime& runtime, uint32_t index) override;
  std::unique_ptr<sched::Fiber> make_fiber(sched::SegmentPool& pool, size_t stack_bytes) override;
  sched::Stop run(sched::Worker& worker, sched::Fiber& fiber) override;
  void split(sched::Worker& worker, sched::Fiber& upper, sched::Fiber& lower,
             sched::Call& call) override;
  Interruption interrupt(sched::Worker& worker, uintptr_t& address) override;
  size_t used_bytes() override { return heap.used_bytes(); }
  void note_records(sched::Worker& worker) override { reclaimer_.note_records(worker); }
  void note_steal(sched::Worker& thief, const sched::Worker& victim) override;
  void note_change(sched::Worker& worker, sched::Fiber& fiber, sched::Change change) override;
  void attach(sched::Worker& worker) override;
  void detach(sched::Worker& worker) override;

  // Throws whatever ends the run early.
  Outcome run_to_end();
  void finish_reports(Outcome& outcome);
  Statistics statistics();

  Trace* trace_;  // Null in an examined run, whose trace is of steps.
  std::optional<ThreadTracer> tracer_;
  std::vector<std::unique_ptr<Runner>> runners_;  // Grows under the runtime's lock.
  sched::Runtime runtime_;
  Reclaimer reclaimer_;
  std::mutex foreign_mutex_;
  std::vector<BoundValue> foreign_values_;
};

}  // namespace briljit::vm
