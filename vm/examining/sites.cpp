#include "vm/examining/sites.h"

namespace briljit::vm {

Sites::Sites(const bytecode::Module& module) : module_(module), room_(1U << examine::site_bits) {
  for (const bytecode::Function& function : module.functions) {
    if (2 * function.code.size() >= room_)
      throw LoadError("the program is too large for its threads to be examined");
    room_ -= function.code.size();
  }
  Backtrace main;
  main.add(module, {FunctionId(0), 0});
  number(main);
}

Site Sites::number(const Backtrace& trace) {
  std::vector<uint32_t> key{trace.is_cut ? 1U : 0U, trace.thread, trace.spawn.function,
                            trace.spawn.origin};
  for (const Backtrace::Call& call : trace.calls)
    key.insert(key.end(), {call.function, call.origin});
  const auto [entry, is_new] = known_.try_emplace(std::move(key), callees_.size());
  if (is_new) {
    contexts_.push_back({entry->second, trace});
    callees_.resize(callees_.size() + module_.functions[trace.calls[0].function].code.size());
  }
  return entry->second;
}

Site Sites::find_context(Site site, FunctionId callee, bool starts_thread) {
  Backtrace trace = backtrace_of(site);
  if (starts_thread)
    trace = {.calls = {}, .thread = callee, .spawn = trace.calls[0]};
  const auto drop_if = [&](const auto& is_hidden) {
    if (!trace.calls.empty() && is_hidden(trace.calls[0]))
      trace.calls.erase(trace.calls.begin());
  };
  drop_if([&](Backtrace::Call call) {
    return module_.functions[call.function].circles_at(call.origin);
  });
  drop_if([&](Backtrace::Call call) { return call.function == callee; });
  trace.calls.insert(trace.calls.begin(), {callee, 0});
  if (trace.calls.size() > Backtrace::max_calls) {
    trace.calls.pop_back();
    trace.is_cut = true;
  }
  constexpr size_t most_contexts = 200'000;
  if (contexts_.size() >= most_contexts ||
      callees_.size() + module_.functions[callee].code.size() > room_)
    trace = {.calls = {trace.calls[0]}, .is_cut = true, .thread = {}};
  const Site context = number(trace);
  return callees_[site] = context;
}

Backtrace Sites::backtrace_of(Site site) const {
  const Context& context = std::ranges::upper_bound(contexts_, site, {}, &Context::first)[-1];
  Backtrace trace = context.trace;
  trace.calls[0].origin = module_.functions[trace.calls[0].function].origins[site - context.first];
  return trace;
}

}  // namespace briljit::vm
