// Decides when functions and loops are compiled, and holds the counts that it decides by.
//
// A hot loop is compiled alone, from its header to its exits, and the interpreter calls it. That
// keeps compile time in proportion to the code that is hot, and gives each loop its own profile.
//
// A program without threads leaves a core free. While its inner loops already run compiled, the
// code around them is compiled there, at no cost in time.
//
// Code whose guard has failed stays correct, so nothing has to stop running it. It is only no
// longer entered from the interpreter, and is replaced once the profile has had time to learn more.
#pragma once

#include <memory>

#include "base/system_thread.h"
#include "jit/compiler.h"
#include "vm/reports/perf_log.h"
#include "vm/reports/trace.h"
#include "vm/settings.h"

namespace briljit::vm {

using bytecode::FunctionId;
using jit::bump;

struct LoopState {
  std::atomic<uint32_t> heat = 0;
  std::atomic<uint32_t> threshold = 0;
  std::atomic<const jit::Code*> code = nullptr;
  std::atomic<uint32_t> failures = 0;  // How often its code was given up.
  std::atomic<bool> is_in_background = false;
  // These two belong to whoever is compiling.
  bool has_waited = false;  // For its outer loop.
  bool has_inner_code = false;
};

struct FunctionState {
  const bytecode::Function* source = nullptr;
  FunctionId id;
  uint32_t slot_count = 0;
  std::atomic<const void*> entry = nullptr;
  std::atomic<uint32_t> calls = 0;
  std::atomic<uint32_t> threshold = 0;
  std::atomic<uint32_t> failures = 0;  // How often its code was given up.
  std::atomic<bool> is_in_background = false;
  LoopState* loops = nullptr;
  jit::Profile profile;

  std::unique_ptr<jit::Outline> outline;  // Made by whoever is compiling, and then only read.
  std::atomic<uint32_t> settled = 0;  // Short allocations that its latest code had to look through.
  std::atomic<uint64_t> failed_guards = 0;
  sched::Counter compilations, compile_time, code_bytes, checks_in_loops;
};

class Tiering {
 public:
  Tiering(const Program& program, const bytecode::Module& module, const Settings& settings,
          Trace* trace);

  FunctionState& function(uint32_t id) { return functions_[id]; }
  jit::Compiler& compiler() { return compiler_; }
  bool profiles() const { return settings_.tier != Tier::interpreter; }

  // The code for a call that is about to be made, or null if it is to be interpreted.
  const void* on_call(FunctionState& function, uint32_t worker) {
    if (const void* entry = function.entry; entry != nullptr || settings_.tier == Tier::interpreter)
      return entry;
    return bump(function.calls) >= function.threshold ? compile_function(function, worker)
                                                      : nullptr;
  }

  // The same for a loop whose heat has reached its threshold.
  const void* on_hot_loop(FunctionState& function, uint32_t pc, const uint64_t* slots,
                          uint32_t worker);

  void on_failed_guard(const jit::Code& code, const jit::Site& site, uint8_t doubt,
                       uint32_t worker);
  // Whether finding allocations whole for this code still costs less than compiling it again.
  bool may_settle_again(const jit::Code& code, uint64_t length);
  // A function that is in a call, and then returns offset + factor * result for each of its words.
  // Its slots begin with those offsets and factors. Backtraces leave it out.
  FunctionState& accumulator(size_t words) { return accumulators_[words - 1].state; }

 private:
  struct Accumulator {
    bytecode::Function source;
    FunctionState state;
  };
  // A tagged value and a count.
  static constexpr size_t max_result_words = 4;

  void make_accumulators();
  bool has_stopped() const;
  const void* compile_function(FunctionState& function, uint32_t worker);
  void compile_loop(FunctionState& function, uint32_t pc, const uint64_t* slots, uint32_t worker);
  bool runs_compiled_loops(const FunctionState& function, uint32_t first_pc, uint32_t end_pc) const;

  struct Job {
    FunctionState& function;
    std::function<const jit::Code&()> compile;
    std::function<void(const jit::Code&)> install;
    // Set while the job runs in the background. Null if it is to run at once.
    std::atomic<bool>* is_in_background;
  };
  // Both release `busy_`. start() is false if the job must wait for the background to be free.
  bool start(const Job& job, uint32_t worker);
  void release();
  void run(const Job& job, uint32_t track);

  const Program& program_;
  const Settings& settings_;
  Trace* trace_;
  bool has_spare_core_;
  std::vector<FunctionState> functions_;
  std::vector<LoopState> loops_;
  std::vector<std::atomic<uint32_t>> counts_;
  std::vector<std::atomic<uint8_t>> doubts_;
  std::array<Accumulator, max_result_words> accumulators_;
  jit::Compiler compiler_;

  // Set while a worker decides on a job or runs it; the others go on interpreting.
  std::atomic<bool> busy_ = false;
  std::atomic<bool> background_is_busy_ = false;
  std::mutex report_mutex_;  // Protects these three, and the functions' counters.
  std::optional<PerfLog> perf_;
  bool named_bridge_ = false;
  std::exception_ptr failure_;  // Written before `stopped_` is set.
  std::atomic<bool> stopped_ = false;
  std::unique_ptr<SystemThread> background_;
};

}  // namespace briljit::vm
