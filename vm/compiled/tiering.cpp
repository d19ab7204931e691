#include "vm/compiled/tiering.h"

#include <unistd.h>

#include <algorithm>
#include <random>

#include "base/files.h"
#include "base/scope_exit.h"
#include "base/strings.h"

namespace briljit::vm {
namespace {

// A loop is hot before a function that it calls once or twice, so one compilation serves both.
constexpr uint32_t hot_iterations = 500;
constexpr uint32_t hot_calls = 1200;
// A loop that turns less often than this for each call waits for its function, or for a caller's
// loop.
constexpr uint32_t short_trips = 16;
// Once its inner loops are compiled, a loop spends little time in the interpreter. So it waits
// longer, unless it can be compiled on a spare core.
constexpr uint32_t outer_iterations = 2000;
constexpr uint32_t outer_iterations_aside = 100;
// Starting a thread takes about as long as compiling this many bytecode instructions.
constexpr size_t background_size = 3000;
// After a guard has failed, so many more calls or iterations are seen before the next compilation.
constexpr uint32_t calls_after_failure = 20;
constexpr uint32_t iterations_after_failure = 50;
// Code that has been given up this often is compiled without guards.
constexpr uint32_t max_failures = 10;
// A trip to the VM to find an allocation whole is lost in the work on one of this length. For
// shorter ones, this many trips cost about as much as a compilation.
constexpr uint64_t long_allocation = 1000;
constexpr uint32_t max_settled = 20'000;

}  // namespace

Tiering::Tiering(const Program& program, const bytecode::Module& module, const Settings& settings,
                 Trace* trace)
    : program_(program),
      settings_(settings),
      trace_(trace),
      has_spare_core_(settings.tier == Tier::automatic && module.spawned.empty() &&
                      settings.sched.workers > 1 && !settings.sched.pins_workers),
      functions_(module.functions.size()),
      compiler_({program, module, settings.jit,
                 [this](FunctionId id) { return functions_[id].profile; }}) {
  size_t loops = 0;
  size_t instructions = 0;
  size_t origins = 0;
  const auto origin_count = [&](const bytecode::Function& function) {
    return program.definitions[function.definition].instructions.size() + 1;
  };
  for (const bytecode::Function& function : module.functions) {
    loops += function.loop_count;
    instructions += function.code.size();
    origins += origin_count(function);
  }
  loops_ = std::vector<LoopState>(loops);
  counts_ = std::vector<std::atomic<uint32_t>>(profiles() ? 2 * instructions : 0);
  doubts_ = std::vector<std::atomic<uint8_t>>(profiles() ? origins : 0);
  std::minstd_rand random(settings.tier_seed.value_or(0) + 1);
  const auto threshold = [&](uint32_t usual) {
    return settings.tier_seed ? 1 + static_cast<uint32_t>(random() >> 8) % (2U << random() % 7)
                              : usual;
  };
  for (LoopState& loop : loops_)
    loop.threshold = threshold(hot_iterations);
  loops = instructions = origins = 0;
  for (size_t id = 0; id < functions_.size(); ++id) {
    FunctionState& function = functions_[id];
    function.source = &module.functions[id];
    function.id = FunctionId(id);
    function.slot_count = function.source->slot_count();
    function.threshold = settings.tier == Tier::automatic ? threshold(hot_calls) : 0;
    function.loops = loops_.data() + std::exchange(loops, loops + function.source->loop_count);
    if (profiles())
      function.profile = {
          &counts_[2 * std::exchange(instructions, instructions + function.source->code.size())],
          &doubts_[std::exchange(origins, origins + origin_count(*function.source))]};
  }
  make_accumulators();
  if (settings.perf != PerfFormat::none)
    perf_.emplace(settings.perf, program, module);
}

void Tiering::make_accumulators() {
  using bytecode::Op;
  for (uint32_t words = 1; words <= max_result_words; ++words) {
    auto& [source, state] = accumulators_[words - 1];
    const uint32_t results = 2 * words;
    source.code.push_back({Op::call, Shape::word, 0, 0, 0, words});
    for (uint32_t i = 0; i < words; ++i) {
      source.operands.emplace_back(results + i);
      source.code.push_back({Op::mul, Shape::word, results + i, results + i, 2 * i + 1});
      source.code.push_back({Op::add, Shape::word, results + i, results + i, 2 * i});
    }
    source.code.push_back({Op::ret, Shape::word, 0, 0, words, 0});
    state.source = &source;
    state.slot_count = results + words;
  }
}

void Tiering::on_failed_guard(const jit::Code& code, const jit::Site& site, uint8_t doubt,
                              uint32_t worker) {
  functions_[site.function].profile.add_doubt(site.origin, doubt);
  FunctionState& function = functions_[code.function];
  ++function.failed_guards;
  if (settings_.jit.dumps_ir || settings_.jit.dumps_asm || settings_.jit.dumps_passes) {
    const Definition& source = program_.definitions[functions_[site.function].source->definition];
    write_fully(STDERR_FILENO, fmt::format("a guard failed at {}, doubt {}\n",
                                           program_.place(source, site.origin), doubt));
  }
  if (code.loop_pc) {
    LoopState& loop = function.loops[function.source->code[*code.loop_pc].a];
    if (const jit::Code* expected = &code; loop.code.compare_exchange_strong(expected, nullptr)) {
      ++loop.failures;
      loop.heat = loop.threshold - std::min(loop.threshold.load(), iterations_after_failure);
    }
    return;
  }
  if (const void* expected = code.entry;
      function.entry.compare_exchange_strong(expected, nullptr)) {
    ++function.failures;
    function.threshold = function.calls + calls_after_failure;
  }
  // Compiled callers go on calling the old code, so its failures count as calls.
  on_call(function, worker);
}

bool Tiering::may_settle_again(const jit::Code& code, uint64_t length) {
  return length >= long_allocation || bump(functions_[code.function].settled) < max_settled;
}

void Tiering::release() {
  busy_ = false;
  busy_.notify_all();
}

bool Tiering::start(const Job& job, uint32_t worker) {
  BRILJIT_ASSERT(busy_);
  const ScopeExit releases([this] { release(); });
  const bool must_wait = job.is_in_background != nullptr && background_is_busy_.exchange(true);
  if (job.is_in_background != nullptr && !must_wait) {
    *job.is_in_background = true;
    // Without threads only one worker comes here, and the last job has all but ended.
    background_.reset();
    background_ = SystemThread::start([this, job] {
      run(job, Trace::background);
      *job.is_in_background = background_is_busy_ = false;
    });
    if (background_ == nullptr)
      *job.is_in_background = has_spare_core_ = false;
  }
  if (job.is_in_background == nullptr || !has_spare_core_)
    run(job, worker);
  return !must_wait;
}

void Tiering::run(const Job& job, uint32_t track) {
  FunctionState& function = job.function;
  const int64_t start = sched::now_nanoseconds();
  const jit::Code* code = nullptr;
  std::unique_lock lock(report_mutex_, std::defer_lock);
  try {
    code = &job.compile();
    lock.lock();
    if (perf_ && !std::exchange(named_bridge_, true))
      perf_->add_stub("briljit_call_bridge", compiler_.bridge());
    if (perf_)
      perf_->add(*code);
    const int64_t end = sched::now_nanoseconds();
    function.compilations += 1;
    function.compile_time += end - start;
    function.code_bytes += code->size;
    function.checks_in_loops += code->checks_in_loops;
    function.settled = 0;
    job.install(*code);
    if (trace_ != nullptr)
      trace_->add(track, Trace::Kind::compile,
                  program_.names[program_.definitions[function.source->definition].name], start,
                  end);
  } catch (const std::bad_alloc&) {
    // The interpreter gives the same results.
    stopped_ = true;
  } catch (...) {
    // The background has no caller to tell, so the next request reports it.
    if (track != Trace::background)
      throw;
    failure_ = std::current_exception();
    stopped_ = true;
  }
}

// Then the interpreter takes little of the time, and may as well go on during a compilation.
bool Tiering::runs_compiled_loops(const FunctionState& function, uint32_t first_pc,
                                  uint32_t end_pc) const {
  const auto has_loop_code = [](const FunctionState& state) {
    return std::any_of(state.loops, state.loops + state.source->loop_count,
                       [](const LoopState& loop) { return loop.code != nullptr; });
  };
  return std::any_of(
      &function.source->code[first_pc], function.source->code.data() + end_pc,
      [&](const bytecode::Instruction& at) {
        if (at.op == bytecode::Op::loop)
          return function.loops[at.a].code != nullptr;
        return at.op == bytecode::Op::call && functions_[at.a].source->loop_count != 0 &&
               (functions_[at.a].entry != nullptr || has_loop_code(functions_[at.a]));
      });
}

bool Tiering::has_stopped() const {
  if (!stopped_)
    return false;
  if (failure_)
    std::rethrow_exception(failure_);
  return true;
}

const void* Tiering::compile_function(FunctionState& function, uint32_t worker) {
  if (has_stopped() || function.is_in_background)
    return nullptr;
  while (busy_ || busy_.exchange(true)) {
    if (settings_.tier == Tier::automatic)
      return nullptr;
    busy_.wait(true);
  }
  if (function.entry != nullptr) {
    release();
    return function.entry;
  }
  const size_t size = function.source->code.size();
  const bool can_wait =
      has_spare_core_ && (size >= background_size || runs_compiled_loops(function, 0, size));
  const Job job{function,
                [this, &function]() -> const jit::Code& {
                  return compiler_.compile_function(function.id, function.failures < max_failures);
                },
                [&function](const jit::Code& code) { function.entry = code.entry; },
                can_wait ? &function.is_in_background : nullptr};
  if (!start(job, worker))
    function.threshold = function.calls + calls_after_failure;
  return function.entry;
}

const void* Tiering::on_hot_loop(FunctionState& function, uint32_t pc, const uint64_t* slots,
                                 uint32_t worker) {
  LoopState& loop = function.loops[function.source->code[pc].a];
  const auto usable = [&](const jit::Code* code) {
    return code != nullptr &&
           std::all_of(code->assumptions.begin(), code->assumptions.end(),
                       [&](const jit::Assumption& that) { return slots[that.slot] == that.value; });
  };
  if (loop.code == nullptr && function.calls < function.threshold && function.calls > 1 &&
      loop.heat / short_trips < function.calls && !settings_.tier_seed) {
    loop.threshold = loop.heat + hot_iterations;
    return nullptr;
  }
  loop.heat.store(loop.threshold, std::memory_order_relaxed);
  if (!usable(loop.code) && !loop.is_in_background && !has_stopped() && !busy_ &&
      !busy_.exchange(true))
    compile_loop(function, pc, slots, worker);
  const jit::Code* code = loop.code;
  return usable(code) ? code->entry : nullptr;
}

void Tiering::compile_loop(FunctionState& function, uint32_t pc, const uint64_t* slots,
                           uint32_t worker) {
  const std::vector<bytecode::Instruction>& code = function.source->code;
  LoopState& loop = function.loops[code[pc].a];
  if (function.outline == nullptr)
    function.outline = std::make_unique<jit::Outline>(*function.source);
  const std::optional<uint32_t> outer_pc = function.outline->enclosing_loop(pc);
  LoopState* outer = outer_pc ? &function.loops[code[*outer_pc].a] : nullptr;

  // If the loop around this one is turning, its header will come soon, and compiling it covers
  // both.
  const bool waits = outer != nullptr && outer->heat > 2 && !outer->has_inner_code &&
                     !std::exchange(loop.has_waited, true);
  if (waits) {
    outer->heat = outer->threshold.load();
    loop.heat = 0;
  }
  if (waits || (loop.code != nullptr && loop.code.load()->assumptions.empty())) {
    release();
    return;
  }
  if (outer != nullptr && outer->code == nullptr && !settings_.tier_seed) {
    outer->has_inner_code = true;
    outer->threshold = has_spare_core_ ? outer_iterations_aside : outer_iterations;
  }
  // A function that is hot in its first call probably has no other.
  const bool specialises = loop.code == nullptr && function.calls <= 1;
  size_t size = 0;
  bool has_compiled_parts = false;
  for (const uint32_t block : function.outline->region(pc)) {
    size += function.outline->end(block) - function.outline->start(block);
    has_compiled_parts |=
        function.outline->start(block) != pc &&
        runs_compiled_loops(function, function.outline->start(block), function.outline->end(block));
  }
  const Job job{
      function,
      [this, &function, pc, speculates = loop.failures < max_failures,
       values = std::vector<uint64_t>(
           slots, slots + (specialises ? function.slot_count : 0))]() -> const jit::Code& {
        return compiler_.compile_loop(function.id, *function.outline, pc,
                                      values.empty() ? nullptr : values.data(), speculates);
      },
      [&loop](const jit::Code& compiled) { loop.code = &compiled; },
      has_spare_core_ && (size >= background_size || has_compiled_parts) ? &loop.is_in_background
                                                                         : nullptr};
  if (!start(job, worker))
    loop.heat = loop.threshold - std::min(loop.threshold.load(), iterations_after_failure);
}

}  // namespace briljit::vm
