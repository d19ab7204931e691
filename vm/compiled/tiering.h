// Decides when functions and loops are compiled, and holds the counts that it decides by.
//
// A hot loop is compiled alone, from its header to its exits, and the interpreter calls it. That
// keeps compile time in proportion to the code that is hot, and gives each loop its own profile.
//
// While a core is free, a thread of its own compiles, and the interpreter goes on. A worker
// compiles too, if no core is free or that thread is behind, but only for a part of the run's time.
// So compiling what then never runs again cannot cost much.
//
// Code whose guard has failed stays correct, so nothing has to stop running it. It is only no
// longer entered from the interpreter, and is replaced once the profile has had time to learn more.
#pragma once

#include <memory>

#include "jit/compiler.h"
#include "vm/compiled/compile_queue.h"
#include "vm/reports/perf_log.h"
#include "vm/reports/trace.h"
#include "vm/settings.h"

namespace briljit::vm {

using bytecode::FunctionId;
using jit::bump;

struct LoopState {
  Heat heat;
  std::atomic<const jit::Code*> code = nullptr;
  // The count of the loop or function around it when it last asked for code, and how often it has
  // found that unchanged.
  std::atomic<uint32_t> outer_count = 0, lone_requests = 0;
};

struct FunctionState {
  const bytecode::Function* source = nullptr;
  FunctionId id;
  uint32_t slot_count = 0;
  std::atomic<const void*> entry = nullptr;
  // Of the calls that it makes while it is interpreted.
  const void* return_address = jit::target::interpreter_return_address();
  Heat heat;
  LoopState* loops = nullptr;
  jit::Profile profile;

  std::once_flag outlining;
  std::unique_ptr<jit::Outline> outline;  // For its loops. Once made, it is only read.
  std::atomic<uint32_t> settled = 0;  // Short allocations that its latest code had to look through.
  // For each word of its parameters, how many looks in a row have found it whole.
  std::array<std::atomic<uint8_t>, jit::Profile::max_watched_words> whole_looks{};
  std::atomic<uint64_t> failed_guards = 0;
  sched::Counter compilations, compile_time, code_bytes, checks_in_loops;
};

class Tiering {
 public:
  Tiering(const Program& program, const bytecode::Module& module, const Settings& settings,
          Trace* trace, std::function<uint32_t()> active_workers);
  // Ends all compiling, so that the counters can be read.
  void stop();

  FunctionState& function(uint32_t id) { return functions_[id]; }
  jit::Compiler& compiler() { return compiler_; }
  // Has the processor time of each compilation added to `total`. Nothing may be running yet.
  void count_time_in(std::atomic<int64_t>& total) { compiling_ = &total; }
  bool profiles() const { return settings_.tier != Tier::interpreter; }

  // The code for a call that is about to be made, or null if it is to be interpreted.
  const void* on_call(FunctionState& function, uint32_t worker) {
    if (const void* entry = function.entry;
        entry != nullptr || settings_.tier == Tier::interpreter) {
      note_saving(function.heat, worker);
      return entry;
    }
    return bump(function.heat.count) >= function.heat.threshold ? on_hot_function(function, worker)
                                                                : nullptr;
  }

  // The same for a loop whose heat has reached its threshold.
  const void* on_hot_loop(FunctionState& function, uint32_t pc, const uint64_t* slots,
                          uint32_t worker);

  void on_failed_guard(const jit::Code& code, const jit::Site& site, uint8_t doubt,
                       uint32_t worker);
  // Whether finding allocations whole for this code still costs less than compiling it again.
  bool may_settle_again(const jit::Code& code, uint64_t length);
  // Compiled code has found that a parameter's cells are `whole`, or are not. True if the function
  // awaits new code, which on_call() asks for.
  bool note_look(FunctionState& function, uint32_t word, std::optional<Shape> whole);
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
  void name_interpreted_functions();
  bool has_stopped() const;
  const void* on_hot_function(FunctionState& function, uint32_t worker);
  bool waits_for_outer_code(FunctionState& function, uint32_t pc);
  bool leaves_to_its_loops(const FunctionState& function, Heat& heat, size_t size) const;
  CompileQueue::Work work_for_loop(FunctionState& function, uint32_t pc, const uint64_t* slots);
  // `compile` also installs the code.
  CompileQueue::Work work_for(FunctionState& function, Heat& heat,
                              std::function<const jit::Code&()> compile);
  // Sees to it that a compilation is waiting, under way or done.
  void request(Heat& heat, uint32_t worker, const std::function<CompileQueue::Work()>& make_work);
  bool has_free_core() const;
  void note_saving(const Heat& heat, uint32_t worker) {
    std::atomic<int64_t>& sum = savings_[worker % savings_.size()].nanoseconds;
    sum.store(sum.load(std::memory_order_relaxed) + heat.saving.load(std::memory_order_relaxed),
              std::memory_order_relaxed);
  }
  bool affords_compiling(uint32_t worker) const;
  void report(FunctionState& function, const jit::Code& code, uint32_t track, int64_t start);

  const Program& program_;
  const Settings& settings_;
  Trace* trace_;
  std::atomic<int64_t>* compiling_ = nullptr;
  std::function<uint32_t()> active_workers_;
  const int64_t start_ = sched::now_nanoseconds();
  std::atomic<int64_t> time_on_workers_ = 0;  // Spent compiling.
  // What each worker has gained by running compiled code in place of the interpreter. These are
  // estimates, so they order nothing.
  struct alignas(64) Savings {
    std::atomic<int64_t> nanoseconds = 0;
  };
  std::array<Savings, 16> savings_;
  std::vector<FunctionState> functions_;
  std::vector<LoopState> loops_;
  std::vector<jit::Profile::Entry> profiles_;
  std::vector<std::atomic<uint8_t>> doubts_;
  std::array<Accumulator, max_result_words> accumulators_;
  jit::Compiler compiler_;

  std::mutex report_mutex_;  // Protects these three, and the functions' counters.
  std::optional<PerfLog> perf_;
  bool named_bridge_ = false;
  std::exception_ptr failure_;  // Written before `stopped_` is set.
  std::atomic<bool> stopped_ = false;
  CompileQueue queue_{Trace::background};
};

}  // namespace briljit::vm
