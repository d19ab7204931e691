// One run of one program: joins the heap, the scheduler, the two tiers and the output.
#pragma once

#include "vm/frame.h"
#include "vm/output.h"
#include "vm/reclaimer.h"

namespace briljit::vm {

class Examiner;
struct Trial;

class Machine final : public sched::Host {
 public:
  // `started` is when loading began. An examined run has a `trial`. Throws LoadError.
  Machine(const Program& program, const bytecode::Module& module, const Settings& settings,
          Reports& reports, int64_t started, const Trial* trial = nullptr);
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  ~Machine() override;

  // Returns only if nothing fails.
  void run_program(const std::vector<uint64_t>& arguments);
  // Both end the process. If several workers fail, the first one speaks.
  [[noreturn]] void exit_normally() { finish(nullptr, ""); }
  [[noreturn]] void exit_with(const Diagnostic& error, const std::string& details = "");
  // Called in a catch block.
  [[noreturn]] void give_up() noexcept override;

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
  Reclaimer& reclaimer() { return reclaimer_; }

  const Program& program;
  const bytecode::Module& module;
  const Settings& settings;
  heap::Heap heap;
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
  void note_records(sched::Worker& worker) override;
  void note_steal(sched::Worker& thief, const sched::Worker& victim) override;

  void check_leaks();
  [[noreturn]] void finish(const Diagnostic* error, const std::string& details);
  void print_counts();
  Statistics statistics();

  Reports& reports_;
  Trace* trace_;  // Null in an examined run, whose trace is of steps.
  int64_t started_, loaded_ = 0;
  std::vector<std::unique_ptr<Runner>> runners_;  // Grows under the runtime's lock.
  sched::Runtime runtime_;
  Reclaimer reclaimer_;
  std::atomic<bool> finishing_ = false;
  std::mutex foreign_mutex_;
  std::vector<BoundValue> foreign_values_;
};

}  // namespace briljit::vm
