#include "vm/compiled/tiering.h"

#include <unistd.h>

#include <algorithm>
#include <random>

#include "base/files.h"
#include "base/scope_exit.h"
#include "base/strings.h"
#include "vm/profiling/cpu_timer.h"

namespace briljit::vm {
namespace {

// A loop is hot before a function that it calls once or twice, so one compilation serves both.
constexpr uint32_t hot_iterations = 500;
constexpr uint32_t hot_calls = 1200;
// A loop waits for the code around it until it has asked this often in one run.
constexpr uint32_t max_lone_requests = 8;
// It does not wait for more bytecode than this, which would come late and be optimised less.
constexpr size_t max_awaited_size = 4000;
// Interpreting does not matter while this much time passes for each instruction.
constexpr int64_t idle_nanoseconds = 20;
// While it waits for code, the interpreter asks again after this many more.
constexpr uint32_t count_between_requests = 500;
// Beyond Settings::free_compiling, workers may spend this share of the run on compiling, and what
// compiled code has saved: at least so much for each of its instructions.
constexpr double compiling_share = 0.2;
constexpr double saved_nanoseconds = 2;
constexpr double longest_credited_run = 10'000;
// A guard for a type or a cold arm may fail once for so many bytes of its code, before that is
// given up. The failures have then cost about as much as a compilation, and may have found other
// arms.
constexpr size_t bytes_for_a_miss = 6;
// After a guard has failed, so many more calls or iterations are seen before the next compilation.
constexpr uint32_t calls_after_failure = 20;
constexpr uint32_t iterations_after_failure = 50;
// Code that has been given up this often is compiled with all its arms, and then without guards.
constexpr uint32_t max_failures_pruned = 4;
constexpr uint32_t max_failures = 10;
// A trip to the VM to find an allocation whole is lost in the work on one of this length. For
// shorter ones, this many trips cost about as much as a compilation.
constexpr uint64_t long_allocation = 1000;
constexpr uint32_t max_settled = 20'000;
// In the time of so many looks at a parameter, its tests have cost about as much as a compilation.
constexpr uint8_t convincing_looks = 200;

jit::Guards guards_after(uint32_t failures) {
  return failures < max_failures_pruned ? jit::Guards::all
         : failures < max_failures      ? jit::Guards::types
                                        : jit::Guards::none;
}

}  // namespace

Tiering::Tiering(const Program& program, const bytecode::Module& module, const Settings& settings,
                 Trace* trace, std::function<uint32_t()> active_workers)
    : program_(program),
      settings_(settings),
      trace_(trace),
      active_workers_(std::move(active_workers)),
      functions_(module.functions.size()),
      compiler_({.program = program,
                 .module = module,
                 .options = settings.jit,
                 .profile = [this](FunctionId id) { return functions_[id].profile; },
                 .is_cancelled = &stopped_}) {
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
  profiles_ = std::vector<jit::Profile::Entry>(profiles() ? instructions : 0);
  doubts_ = std::vector<std::atomic<uint8_t>>(profiles() ? origins : 0);
  std::minstd_rand random(settings.tier_seed.value_or(0) + 1);
  const auto threshold = [&](uint32_t usual) {
    return settings.tier_seed ? 1 + static_cast<uint32_t>(random() >> 8) % (2U << random() % 7)
                              : usual;
  };
  for (LoopState& loop : loops_)
    loop.heat.threshold = threshold(hot_iterations);
  loops = instructions = origins = 0;
  for (size_t id = 0; id < functions_.size(); ++id) {
    FunctionState& function = functions_[id];
    function.source = &module.functions[id];
    function.id = FunctionId(id);
    function.slot_count = function.source->slot_count();
    function.heat.threshold = settings.tier == Tier::automatic ? threshold(hot_calls) : 0;
    function.loops = loops_.data() + std::exchange(loops, loops + function.source->loop_count);
    if (profiles())
      function.profile = {
          &profiles_[std::exchange(instructions, instructions + function.source->code.size())],
          &doubts_[std::exchange(origins, origins + origin_count(*function.source))]};
  }
  make_accumulators();
  if (settings.perf != PerfFormat::none)
    perf_.emplace(settings.perf, program, module);
  if (perf_)
    name_interpreted_functions();
}

void Tiering::name_interpreted_functions() {
  constexpr size_t bytes = jit::Compiler::return_stub_bytes;
  std::span<const uint8_t> stubs = compiler_.add_return_stubs(functions_.size() + 1);
  for (FunctionState& function : functions_) {
    perf_->add_return_stub(function.id, stubs.first(bytes));
    function.return_address = &stubs[bytes / 2];
    stubs = stubs.subspan(bytes);
  }
  perf_->add_stub("briljit_return_to_interpreter", stubs);
  for (Accumulator& accumulator : accumulators_)
    accumulator.state.return_address = &stubs[bytes / 2];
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
  LoopState* loop =
      code.loop_pc ? &function.loops[function.source->code[*code.loop_pc].a] : nullptr;
  Heat& heat = loop != nullptr ? loop->heat : function.heat;
  if (doubt == jit::doubt::none && !settings_.tier_seed &&
      bump(heat.misses) < code.size / bytes_for_a_miss)
    return;
  const jit::Code* old_code = &code;
  const void* old_entry = code.entry;
  if (loop != nullptr ? loop->code.compare_exchange_strong(old_code, nullptr)
                      : function.entry.compare_exchange_strong(old_entry, nullptr)) {
    ++heat.failures;
    compiler_.forget_callees();
    heat.threshold =
        heat.count + (loop != nullptr ? iterations_after_failure : calls_after_failure);
  }
  // Compiled callers go on calling the old code, so its failures count as calls.
  if (loop == nullptr)
    on_call(function, worker);
}

bool Tiering::may_settle_again(const jit::Code& code, uint64_t length) {
  return length >= long_allocation || bump(functions_[code.function].settled) < max_settled;
}

bool Tiering::note_look(FunctionState& function, uint32_t word, std::optional<Shape> whole) {
  if (!whole) {
    function.whole_looks[word] = 0;
  } else if (++function.whole_looks[word] >= (settings_.tier_seed ? 2 : convincing_looks) &&
             !function.profile.whole_parameter(word)) {
    function.profile.note_whole_parameter(word, *whole);
    compiler_.forget_callees();
    function.heat.threshold = 0;
    function.entry = nullptr;
  }
  return function.entry == nullptr;
}

void Tiering::stop() {
  stopped_ = true;
  queue_.stop();
}

bool Tiering::has_stopped() const {
  if (!stopped_)
    return false;
  if (failure_)
    std::rethrow_exception(failure_);
  return true;
}

// Code that large would run its loops more slowly than their own code does. So it is not compiled
// while they take nearly all the time.
bool Tiering::leaves_to_its_loops(const FunctionState& function, Heat& heat, size_t size) const {
  if (size <= max_awaited_size || settings_.tier != Tier::automatic || settings_.tier_seed ||
      std::none_of(function.loops, function.loops + function.source->loop_count,
                   [](const LoopState& loop) { return loop.code != nullptr; }))
    return false;
  const int64_t now = sched::now_nanoseconds();
  if (now - heat.last_asked.exchange(now) <
      idle_nanoseconds * static_cast<int64_t>(size * count_between_requests))
    return false;
  heat.threshold = heat.count + count_between_requests;
  return true;
}

const void* Tiering::on_hot_function(FunctionState& function, uint32_t worker) {
  if (leaves_to_its_loops(function, function.heat, function.source->code.size()))
    return nullptr;
  request(function.heat, worker, [&]() -> CompileQueue::Work {
    // The last request may have ended just now.
    if (function.entry != nullptr)
      return [&function](uint32_t /*track*/) { function.heat.end_request(); };
    return work_for(function, function.heat, [this, &function]() -> const jit::Code& {
      const jit::Code& code =
          compiler_.compile_function(function.id, guards_after(function.heat.failures));
      function.entry = code.entry;
      return code;
    });
  });
  if (settings_.tier == Tier::compiler)
    function.heat.is_requested.wait(true);
  return function.entry;
}

const void* Tiering::on_hot_loop(FunctionState& function, uint32_t pc, const uint64_t* slots,
                                 uint32_t worker) {
  LoopState& loop = function.loops[function.source->code[pc].a];
  const auto usable_entry = [&]() -> const void* {
    const jit::Code* code = loop.code;
    if (code == nullptr ||
        !std::ranges::all_of(code->assumptions, [&](const jit::Assumption& that) {
          return slots[that.slot] == that.value;
        }))
      return nullptr;
    // Every arrival at the loop is to come here, and the count must never wrap.
    loop.heat.count.store(loop.heat.threshold, std::memory_order_relaxed);
    note_saving(loop.heat, worker);
    return code->entry;
  };
  if (const void* entry = usable_entry())
    return entry;
  if (waits_for_outer_code(function, pc)) {
    loop.heat.threshold = loop.heat.count + (settings_.tier_seed ? 1 : count_between_requests);
    return nullptr;
  }
  if (leaves_to_its_loops(function, loop.heat, function.outline->size_of_region(pc)))
    return nullptr;
  request(loop.heat, worker, [&] { return work_for_loop(function, pc, slots); });
  return usable_entry();
}

// If the loop or function around this one keeps starting again, one compilation of that covers
// both.
bool Tiering::waits_for_outer_code(FunctionState& function, uint32_t pc) {
  std::call_once(function.outlining, [&] {
    function.outline = std::make_unique<jit::Outline>(*function.source);
    function.outline->analyse();
  });
  LoopState& loop = function.loops[function.source->code[pc].a];
  const std::optional<uint32_t> outer_pc = function.outline->enclosing_loop(pc);
  Heat& outer = outer_pc ? function.loops[function.source->code[*outer_pc].a].heat : function.heat;
  if (outer_pc ? function.outline->size_of_region(*outer_pc) > max_awaited_size
               : function.source->code.size() > max_awaited_size)
    return false;
  const uint32_t count = outer.count;
  loop.lone_requests = loop.outer_count.exchange(count) == count ? loop.lone_requests + 1 : 0;
  if (count <= 2 || loop.lone_requests >= max_lone_requests || loop.heat.is_requested ||
      (settings_.tier_seed && count % 2 == 0))
    return false;
  outer.inner_count += count_between_requests;
  outer.threshold = 0;
  return true;
}

CompileQueue::Work Tiering::work_for_loop(FunctionState& function, uint32_t pc,
                                          const uint64_t* slots) {
  LoopState& loop = function.loops[function.source->code[pc].a];
  // A function that is hot in its first call probably has no other.
  std::vector<jit::Assumption> assumptions;
  if (loop.code == nullptr && function.heat.count <= 1)
    assumptions = jit::find_assumptions(*function.source, *function.outline, pc, slots);
  return work_for(
      function, loop.heat, [this, &function, &loop, pc, assumptions]() -> const jit::Code& {
        const jit::Code& code = compiler_.compile_loop(
            function.id, *function.outline, pc, assumptions, guards_after(loop.heat.failures));
        loop.code = &code;
        loop.heat.threshold = 0;
        return code;
      });
}

CompileQueue::Work Tiering::work_for(FunctionState& function, Heat& heat,
                                     std::function<const jit::Code&()> compile) {
  return [this, &function, &heat, compile = std::move(compile)](uint32_t track) {
    const ScopeExit ends([&] { heat.end_request(); });
    const Chore chore(compiling_);
    const int64_t start = sched::now_nanoseconds();
    try {
      heat.misses = function.settled = 0;
      const jit::Code& code = compile();
      heat.saving = static_cast<uint32_t>(std::min(code.run_length, longest_credited_run) *
                                          saved_nanoseconds);
      report(function, code, track, start);
    } catch (const jit::Cancelled&) {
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
    time_on_workers_ += track == Trace::background ? 0 : sched::now_nanoseconds() - start;
  };
}

void Tiering::request(Heat& heat, uint32_t worker,
                      const std::function<CompileQueue::Work()>& make_work) {
  const bool is_forced = settings_.tier == Tier::compiler || settings_.tier_seed;
  if (!is_forced)
    heat.threshold = heat.count + count_between_requests;
  if (has_stopped())
    return;
  const bool is_new = !heat.is_requested.exchange(true);
  if (is_new)
    queue_.add(heat, make_work());
  // If the background has not begun by the next request, this worker has nothing better to do.
  if (!is_forced && ((has_free_core() && queue_.serve() && is_new) || !affords_compiling(worker)))
    return;
  if (const std::optional<CompileQueue::Work> work = queue_.take(heat))
    (*work)(worker);
}

// A thread that a pinned worker starts would share its core.
bool Tiering::has_free_core() const {
  const sched::Options& options = settings_.sched;
  return !options.pins_workers && active_workers_() < options.cores;
}

// Pinned runs are meant to be repeatable, so what they compile does not depend on the clock.
bool Tiering::affords_compiling(uint32_t worker) const {
  if (settings_.sched.pins_workers)
    return true;
  const double run_time =
      static_cast<double>(sched::now_nanoseconds() - start_) * active_workers_();
  const int64_t saved = savings_[worker % savings_.size()].nanoseconds;
  return static_cast<double>(time_on_workers_ - settings_.free_compiling - saved) <
         compiling_share * run_time;
}

void Tiering::report(FunctionState& function, const jit::Code& code, uint32_t track,
                     int64_t start) {
  const std::lock_guard lock(report_mutex_);
  if (perf_ && !std::exchange(named_bridge_, true))
    perf_->add_stub("briljit_call_bridge", compiler_.bridge());
  if (perf_)
    perf_->add(code);
  const int64_t end = sched::now_nanoseconds();
  function.compilations += 1;
  function.compile_time += end - start;
  function.code_bytes += code.size;
  function.checks_in_loops += code.checks_in_loops;
  if (trace_ != nullptr)
    trace_->add(track, Trace::Kind::compile,
                program_.names[program_.definitions[function.source->definition].name], start, end);
}

}  // namespace briljit::vm
