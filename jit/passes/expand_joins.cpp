// Lets a join, or a wait, run its thread as a call. Only if the thread has gone elsewhere does it
// come to the service. sched/hiding.cpp has the scheduler's side.
//
//  - A spawn whose handle goes only to its join stays latent, and the join knows its arguments.
//    If that join follows at once, there is no spawn at all.
//  - Any other spawn needs a record. If the thread is only a sure leaf, it runs at once, and the
//    record is made already ended.
//  - Any other join claims the record, for one of the functions that it may run.
//
// A small thread is then inlined, and its own joins are expanded in another round. Of a thread that
// needs a sched::Call only the leaf is inlined, since a fiber can be split only at a real call.
#include "jit/analysis/latent_spawns.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

using bytecode::Service;
using sched::Thread;

constexpr size_t value_words = std::tuple_size_v<sched::Value>;
// For a whole function, beyond the first of each join.
constexpr size_t max_further_guesses = 24;
// The guess that a claim succeeds is trusted like this many observations.
constexpr float claim_samples = 100;

// Threads are inlined whole while they are this small, and the function stays below this size.
constexpr size_t max_thread_size = 80;
constexpr size_t max_size_with_threads = 260;
constexpr int inlining_rounds = 2;

class JoinExpander {
 public:
  JoinExpander(Function& function, const Environment& environment, const ThreadSource& threads,
               size_t budget)
      : function_(function),
        environment_(environment),
        threads_(threads),
        latent_(find_latent_spawns(function, environment)),
        budget_(budget) {}

  // True if it has inlined a whole thread.
  bool run() {
    const size_t budget = budget_;
    const Graph& graph = function_.graph();
    for (const uint32_t block : graph.order())
      expand_block(BlockId(block));
    function_.apply_replacements();
    inline_threads(function_, threads_);
    return budget_ != budget;
  }

 private:
  // A place where ways meet, and the words that each brings.
  struct Merge {
    BlockId block;
    std::vector<Arguments> words{};
  };
  // A thread that the join has taken for itself.
  struct Claimed {
    FunctionId function;
    Arguments args;
    Value thread;    // Its handle, or Unnamed.
    Value record{};  // Invalid unless that is kept while it runs.
    // As in a Site.
    bytecode::SpawnIndex spawn_index = 0;
    uint32_t spawn_offset = 0;
  };

  void expand_block(BlockId block) {
    block_ = block;
    const std::vector<Value> insts = std::exchange(function_[block].insts, {});
    for (size_t i = 0; i < insts.size(); ++i) {
      Inst& inst = function_[insts[i]];
      site_ = inst.site;
      if (latent_.offsets.contains(insts[i])) {
        defer(insts[i], std::span(insts).subspan(i + 1));
      } else if (inst.op == Op::spawn && !inst.is_expanded &&
                 ends_at_once(FunctionId(inst.number))) {
        try_leaf(insts[i]);
      } else if (inst.awaits_thread()) {
        size_t results = 0;
        while (function_[insts[i + 1 + results]].op == Op::result)
          ++results;
        expand_join(insts[i], std::span(insts).subspan(i + 1, results));
        i += results;
      } else {
        if (inst.state.valid())
          inst.state = note_latent(inst.state, inst.args.begin() + inst.operand_count());
        inst.block = block_;
        function_[block_].insts.push_back(insts[i]);
      }
    }
  }

  // Copies of an instruction share their state, so one that must change is copied too.
  StateId note_latent(StateId id, Value* args) {
    if (!id.valid() || latent_.offsets.empty())
      return id;
    FrameState state = function_.states[id];
    for (const bytecode::Slot slot : state.slots) {
      if (const auto found = latent_.offsets.find(*args); found != latent_.offsets.end()) {
        state.latent.emplace_back(slot, found->second);
        *args = constant(0);
      }
      ++args;
    }
    state.caller = note_latent(state.caller, args);
    return state.latent.empty() && state.caller == function_.states[id].caller
               ? id
               : function_.add_state(std::move(state));
  }

  // A join must fail inside an atomic section, so those programs keep their spawns.
  const Inst* join_at_once(Value spawn, std::span<const Value> rest) const {
    for (const Value value : rest) {
      const Inst& inst = function_[value];
      const bool is_of_call = inst.op == Op::state && function_.states[inst.state].is_in_call;
      if (!inst.is_pure() && inst.op != Op::spawn && !is_of_call)
        return inst.is_service(Service::join) && inst.args[0] == spawn &&
                       !environment_.has_trait(trait::opens_section)
                   ? &inst
                   : nullptr;
    }
    return nullptr;
  }

  Value unnamed(const Inst& spawn) {
    const sched::Unnamed thread{static_cast<uint32_t>(spawn.number),
                                static_cast<uint32_t>(spawn.args.size()),
                                environment_.index_of_spawn(function_, spawn)};
    return constant(static_cast<int64_t>(thread.encode()));
  }

  void defer(Value spawn, std::span<const Value> rest) {
    const Inst& inst = function_[spawn];
    if (environment_.options.counts_spawns)
      act(Op::count_spawn, {});
    if (const Inst* join = join_at_once(spawn, rest)) {
      immediate_ = spawn;
      choose_marking(join->site, {FunctionId(inst.number)});
      return set_mid_join(true);
    }
    Arguments args{unnamed(inst)};
    for (const Value arg : inst.args)
      args.push_back(arg);
    act(Op::defer, std::move(args), latent_.offsets.at(spawn));
  }

  // A join inside an atomic section could tell, since it fails unless its thread has ended.
  bool ends_at_once(FunctionId thread) const {
    return environment_.options.defers_spawns && !environment_.has_trait(trait::opens_section) &&
           !environment_.module.functions[thread].is_observed &&
           threads_(thread, Inlined::sure_leaf) != nullptr;
  }

  void try_leaf(Value spawn) {
    Inst inst = function_[spawn];
    const bytecode::Function& callee = environment_.module.functions[inst.number];
    Merge made{function_.add_block()};
    function_.move_successors(block_, made.block);
    const Arguments words = results_of(emit({.op = Op::call,
                                             .args = inst.args,
                                             .number = inst.number,
                                             .effects = callee.effects,
                                             .inlined = Inlined::sure_leaf}),
                                       callee.result_words + 1);
    const BlockId gave_up = branch({Cond::ne, words.back(), constant(0)}, odds::even);
    if (environment_.options.counts_spawns)
      act(Op::count_spawn, {});
    leave(made, {act(Op::spawn_ended, value_of(callee, words), inst.number, Kind::word)});
    block_ = gave_up;
    inst.is_expanded = true;
    leave(made, {emit(std::move(inst))});
    function_.replace(spawn, finish(made)[0]);
  }

  void expand_join(Value join, std::span<const Value> results) {
    const Inst inst = function_[join];
    const Value handle = inst.args[0];
    service_ = static_cast<Service>(inst.number);
    within_ = state_within(function_, function_[block_].insts, join);
    joined_ = {function_.add_block()};
    function_.move_successors(block_, joined_.block);
    if (latent_.offsets.contains(handle))
      join_latent(join, handle);
    else
      join_record(handle, {inst.args.begin() + 1, inst.args.end()});
    const Arguments words = finish(joined_);
    for (const Value result : results)
      function_.replace(result, words[function_[result].number]);
  }

  void join_latent(Value join, Value spawn) {
    const Inst inst = function_[spawn];
    const Claimed claimed{FunctionId(inst.number),
                          inst.args,
                          unnamed(inst),
                          {},
                          environment_.index_of_spawn(function_, inst)};
    choose_marking(site_, {claimed.function});
    if (std::exchange(immediate_, {}) == spawn)
      return run_claimed(claimed, true);
    const int64_t offset = latent_.offsets.at(spawn);
    const auto newer = latent_.newer.find(join);
    const int64_t distance =
        newer == latent_.newer.end() ? 0 : latent_.offsets.at(newer->second) - offset;
    set_mid_join(true);
    const Value thread = act(Op::recall, {constant(distance)}, offset, Kind::word);
    const BlockId gone = branch({Cond::eq, thread, claimed.thread}, odds::certain);
    run_claimed(claimed, true);
    block_ = gone;
    leave(joined_, serve(Service::join, {thread}));
  }

  void join_record(Value handle, std::vector<Value> guesses) {
    if (function_[handle].op == Op::spawn)
      guesses = {constant(function_[handle].number)};
    guesses.resize(std::min(guesses.size(), 1 + further_guesses_));
    further_guesses_ -= guesses.empty() ? 0 : guesses.size() - 1;
    const Value packed = emit({Op::shr, Kind::word, {handle, constant(Thread::address_shift)}});
    const Value record = emit({Op::shl, Kind::word, {packed, constant(Thread::alignment_shift)}});
    std::vector<FunctionId> functions;
    functions.reserve(guesses.size());
    for (const Value guess : guesses)
      functions.emplace_back(function_[guess].number);
    choose_marking(site_, functions);
    if (service_ == Service::join &&
        std::ranges::any_of(functions, [&](FunctionId id) { return ends_at_once(id); }))
      collect(handle, record);
    set_mid_join(true);
    for (const FunctionId guess : functions) {
      Claimed claimed{guess, {}, handle};
      const bool keeps_record = marks(guess) || environment_.module.functions[guess].is_observed;
      const Value has_it =
          act(Op::claim, {handle, record, constant(keeps_record ? 1 : 0)}, guess, Kind::word);
      const BlockId next = branch({Cond::ne, has_it, constant(0)}, odds::likely);
      claimed.args = words_of(record, environment_.module.functions[guess].parameter_words);
      if (environment_.module.functions[guess].has_several_spawns())
        note_spawn(claimed, record);
      if (keeps_record)
        claimed.record = record;
      else
        act(Op::recycle, {record});
      // A thread whose leaf has given up at its spawn is unlikely to end there now.
      run_claimed(claimed, guess == functions[0] && !ends_at_once(guess));
      block_ = next;
    }
    leave(joined_, serve(service_, {handle}));
  }

  // The joins of one round never run within each other, so they share a word of the frame record.
  void note_spawn(Claimed& claimed, Value record) {
    Inst index{Op::peek, Kind::word, {record}, offsetof(Thread, spawn_index)};
    index.bytes = sizeof(Thread::spawn_index);
    act(Op::note_spawn, {emit(std::move(index))}, latent_.end);
    claimed.spawn_index = bytecode::unknown_spawn;
    claimed.spawn_offset = latent_.end;
  }

  void collect(Value handle, Value record) {
    const Value has_ended = act(Op::collect, {handle, record}, 0, Kind::word);
    const BlockId next = branch({Cond::ne, has_ended, constant(0)}, odds::fair);
    const Arguments value = words_of(record, value_words);
    act(Op::recycle, {record});
    leave(joined_, value);
    block_ = next;
  }

  Arguments words_of(Value record, size_t count) {
    Arguments words;
    for (size_t i = 0; i < count; ++i)
      words.push_back(
          emit({Op::peek, Kind::word, {record}, static_cast<int64_t>(sizeof(Thread) + 8 * i)}));
    return words;
  }

  // In a program that stops threads, a fiber may be split at any Call. A join must make one if its
  // own thread or the other may be stopped, or if the other asks who it is.
  void choose_marking(SiteId join, const std::vector<FunctionId>& threads) {
    const auto& functions = environment_.module.functions;
    may_split_ = environment_.has_trait(trait::stops) &&
                 (functions[function_.sites[join].function].runs_in_stopped_thread ||
                  std::ranges::any_of(threads, [&](FunctionId id) {
                    return functions[id].is_stopped || functions[id].asks_identity;
                  }));
  }

  bool marks(FunctionId thread) const {
    return may_split_ || environment_.module.functions[thread].asks_identity;
  }

  Inlined choose_inlining(FunctionId thread) {
    if (thread > sched::Unnamed::max_function)
      return Inlined::nothing;
    const Function* whole = marks(thread) ? nullptr : threads_(thread, Inlined::whole);
    if (whole != nullptr && whole->size() <= std::min(max_thread_size, budget_) &&
        has_short_runs(*whole)) {
      budget_ -= whole->size();
      return Inlined::whole;
    }
    return threads_(thread, Inlined::leaf) != nullptr ? Inlined::leaf : Inlined::nothing;
  }

  void run_claimed(const Claimed& claimed, bool may_inline) {
    const bytecode::Function& callee = environment_.module.functions[claimed.function];
    Site site = function_.sites[site_];
    site.starts_thread = true;
    site.spawn_index = claimed.spawn_index;
    site.spawn_offset = claimed.spawn_offset;
    Inst call{.op = Op::call,
              .args = claimed.args,
              .number = claimed.function,
              .effects = callee.effects,
              .site = function_.add_site(site)};
    Merge returned{function_.add_block()};
    call.inlined = may_inline ? choose_inlining(claimed.function) : Inlined::nothing;
    if (call.inlined != Inlined::nothing && within_ != nullptr)
      add_state_of_join(claimed, call.site);
    if (call.inlined == Inlined::leaf) {
      const Arguments words = results_of(function_.append(block_, call), callee.result_words + 1);
      call.inlined = Inlined::nothing;
      const BlockId gave_up = branch({Cond::ne, words.back(), constant(0)}, odds::even);
      leave(returned, value_of(callee, words));
      block_ = gave_up;
    }
    const bool is_marked = marks(claimed.function);
    if (is_marked) {
      call.op = Op::call_thread;
      call.effects = effect::all;
      call.args = {claimed.thread};
      for (const Value arg : claimed.args)
        call.args.push_back(arg);
    }
    const Arguments words =
        results_of(function_.append(block_, call), callee.result_words + (is_marked ? 1 : 0));
    const Arguments value = value_of(callee, words);
    if (is_marked && !claimed.record.valid())
      end_call_unless({Cond::eq, words.back(), claimed.thread}, words.back(), value);
    leave(returned, value);
    end_thread(claimed, finish(returned));
  }

  // With this, what is inlined can have guards.
  void add_state_of_join(const Claimed& claimed, SiteId site) {
    const auto unnamed =
        static_cast<int64_t>(sched::Unnamed{claimed.function, 0, claimed.spawn_index}.encode());
    Inst state{.op = Op::state,
               .args = {claimed.record.valid() ? claimed.thread : constant(unnamed)},
               .site = site,
               .state = function_.add_state({.function = claimed.function,
                                             .pc = service_ == Service::join ? 1U : 0U,
                                             .slots = {bytecode::Slot(0)},
                                             .is_in_call = true,
                                             .caller = within_->state,
                                             .is_join = true})};
    for (const Value arg : within_->args)
      state.args.push_back(arg);
    function_.append(block_, std::move(state));
  }

  void end_thread(const Claimed& claimed, const Arguments& value) {
    if (claimed.record.valid()) {
      const Value has_ended =
          act(Op::finish, {claimed.thread, claimed.record, value[0], value[1], value[2]},
              service_ == Service::join ? 1 : 0, Kind::word);
      end_call_unless({Cond::ne, has_ended, constant(0)}, claimed.thread, value);
    }
    set_mid_join(false);
    leave(joined_, value);
  }

  void end_call_unless(Condition condition, Value handle, const Arguments& value) {
    const BlockId slow = branch(condition, odds::likely);
    const BlockId fast = std::exchange(block_, slow);
    leave(joined_, serve(Service::end_call, {handle, value[0], value[1], value[2],
                                             constant(service_ == Service::join ? 1 : 0)}));
    block_ = fast;
  }

  // What a join gives for a thread whose function has returned these words.
  Arguments value_of(const bytecode::Function& callee, const Arguments& words) {
    size_t count = callee.result_words;
    if (environment_.module.counting == bytecode::Counting::returned)
      emit({.op = Op::count, .args = {words[--count]}});
    const TypeId type = callee.result_type;
    const uint32_t tag = type.valid() ? environment_.program.types.tag(type) : type::unset;
    Arguments value;
    for (size_t i = 0; i < value_words; ++i)
      value.push_back(i < count && type.valid() ? words[i]
                                                : constant(i + 1 == value_words ? tag : 0));
    return value;
  }

  // A thread that is claimed, but under no Call, would be lost if its joiner were stopped.
  void set_mid_join(bool is_set) {
    if (may_split_)
      act(Op::mid_join, {}, is_set ? 1 : 0);
  }

  Value constant(int64_t number) { return function_.constant(number); }
  Value emit(Inst inst) {
    inst.site = site_;
    return function_.append(block_, std::move(inst));
  }
  Value act(Op op, Arguments args, int64_t number = 0, Kind kind = Kind::none) {
    return emit({.op = op,
                 .kind = kind,
                 .args = std::move(args),
                 .number = number,
                 .effects = effect::acts});
  }
  Arguments results_of(Value call, size_t count) {
    Arguments words;
    for (size_t i = 0; i < count; ++i)
      words.push_back(emit({Op::result, Kind::word, {call}, static_cast<int64_t>(i)}));
    return words;
  }
  Arguments serve(Service service, Arguments args) {
    return results_of(emit({.op = Op::service,
                            .args = std::move(args),
                            .number = static_cast<int64_t>(service),
                            .effects = effect::all,
                            .is_expanded = true}),
                      value_words);
  }

  // Goes on where the condition holds, and returns the block where it does not.
  BlockId branch(Condition condition, float probability) {
    const BlockId holds = function_.add_block();
    const BlockId otherwise = function_.add_block();
    function_.end_with_branch(block_, condition, holds, otherwise, probability);
    function_[block_].samples = claim_samples;
    block_ = holds;
    return otherwise;
  }
  void leave(Merge& merge, Arguments words) {
    function_.end_with_jump(block_, merge.block);
    merge.words.push_back(std::move(words));
  }
  Arguments finish(const Merge& merge) {
    block_ = merge.block;
    Arguments phis;
    for (size_t i = 0; i < merge.words[0].size(); ++i) {
      Arguments args;
      for (const Arguments& words : merge.words)
        args.push_back(words[i]);
      phis.push_back(function_.add_phi(block_, Kind::word, std::move(args)));
    }
    return phis;
  }

  Function& function_;
  const Environment& environment_;
  const ThreadSource& threads_;
  const LatentSpawns latent_;
  size_t budget_;  // For whole threads.
  size_t further_guesses_ = max_further_guesses;
  BlockId block_;
  SiteId site_;
  Value immediate_;  // A spawn that was left out, and whose join comes next.
  // These are of the join that is being expanded.
  const Inst* within_ = nullptr;
  Service service_{};
  bool may_split_ = false;
  Merge joined_;
};

}  // namespace

bool expand_joins(Function& function, const Environment& environment, const ThreadSource& threads) {
  for (int round = 0;; ++round) {
    const size_t room = max_size_with_threads - std::min(function.size(), max_size_with_threads);
    if (!JoinExpander(function, environment, threads, round < inlining_rounds ? room : 0).run())
      break;
    clean_flow(function);
    tidy(function);
  }
  return true;
}

}  // namespace briljit::jit
