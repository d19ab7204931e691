// Finds which threads an operation such as `wait` or `kill` can be about, so that the others need
// not prepare for it. A handle is followed backwards through copies, calls and returns to the
// spawns that can have made it. One that comes from anywhere else, such as a cell, may be any.
#include "base/graph.h"
#include "frontend/summaries.h"

namespace briljit::bytecode {
namespace {

// A node stands for a slot, for a word of a result, for the threads that start in a function, for
// those that may be running a function, or for every thread. An edge leads to where a handle may
// have come from.
class HandleTracer {
 public:
  explicit HandleTracer(Module& module) : module_(module) {
    for (const Function& function : module.functions) {
      first_nodes_.push_back(count_);
      count_ += 2 + function.slot_count() + function.result_words;
    }
  }

  void run() {
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      sources_.emplace_back(every_thread, starting(id));
      sources_.emplace_back(running(id), starting(id));
      for (const Instruction& at : module_.functions[id].code)
        add(id, at);
    }
    const Groups sources(count_, sources_);
    const std::vector<bool> observed = sources.reached_from(std::move(observed_));
    const std::vector<bool> stopped = sources.reached_from(std::move(stopped_));
    std::vector<uint32_t> victims;
    for (uint32_t id = 0; id < module_.functions.size(); ++id)
      if (stopped[starting(id)])
        victims.push_back(running(id));
    const std::vector<bool> in_victim = Groups(count_, calls_).reached_from(std::move(victims));
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      module_.functions[id].is_observed = observed[starting(id)];
      module_.functions[id].is_stopped = stopped[starting(id)];
      module_.functions[id].runs_in_stopped_thread = in_victim[running(id)];
    }
  }

 private:
  static constexpr uint32_t every_thread = 0;

  uint32_t starting(uint32_t function) const { return first_nodes_[function]; }
  uint32_t running(uint32_t function) const { return first_nodes_[function] + 1; }
  uint32_t slot(uint32_t function, uint32_t index) const { return running(function) + 1 + index; }
  uint32_t result(uint32_t function, uint32_t index) const {
    return slot(function, module_.functions[function].slot_count()) + index;
  }

  static bool is_service(const Instruction& at, std::initializer_list<Service> services) {
    return at.op == Op::service && std::ranges::count(services, static_cast<Service>(at.a)) != 0;
  }

  // The function that a `spawn` or a `create` starts, or that a call calls.
  static std::optional<uint32_t> callee_of(const Function& function, const Instruction& at) {
    if (at.op == Op::call || at.op == Op::call_cont)
      return at.a;
    const FunctionId started = function.started_by(at);
    return started.valid() ? std::optional<uint32_t>(started) : std::nullopt;
  }

  void add(uint32_t id, const Instruction& at) {
    const Function& function = module_.functions[id];
    const std::optional<uint32_t> callee = callee_of(function, at);
    read_.clear();
    written_.clear();
    function.slots_of(at, read_, written_);
    for (uint32_t i = 0; i < written_.size(); ++i) {
      const uint32_t node = slot(id, written_[i]);
      if (at.op == Op::move || at.op == Op::select) {
        for (const Slot source : read_)
          sources_.emplace_back(node, slot(id, source));
      } else if (at.op == Op::call && i < module_.functions[at.a].result_words) {
        sources_.emplace_back(node, result(at.a, i));
      } else if (callee && (at.op == Op::spawn || at.op == Op::service)) {
        sources_.emplace_back(node, starting(*callee));
      } else if (at.op != Op::constant) {
        sources_.emplace_back(node, is_service(at, {Service::self}) ? running(id) : every_thread);
      }
    }
    if (callee)
      add_arguments(id, at, *callee);
    for (uint32_t i = 0; at.op == Op::ret && i < std::min(at.c, function.result_words); ++i)
      sources_.emplace_back(result(id, i), slot(id, function.inputs(at)[i]));
    const bool stops = is_service(at, {Service::suspend, Service::terminate, Service::kill});
    if (stops)
      stopped_.push_back(slot(id, function.inputs(at)[0]));
    if (stops || is_service(at, {Service::wait, Service::finished, Service::result, Service::detach,
                                 Service::yield_to, Service::resume}))
      observed_.push_back(slot(id, function.inputs(at)[0]));
  }

  void add_arguments(uint32_t id, const Instruction& at, uint32_t callee) {
    if (at.op == Op::call || at.op == Op::call_cont) {
      sources_.emplace_back(running(callee), running(id));
      calls_.emplace_back(running(id), running(callee));
    }
    // A `create` names its function first, and a continuation's two words go before the rest.
    const auto inputs = module_.functions[id].inputs(at).subspan(at.op == Op::service ? 1 : 0);
    const uint32_t first = at.op == Op::call_cont ? 2 : 0;
    for (uint32_t i = 0; i < inputs.size(); ++i)
      sources_.emplace_back(slot(callee, first + i), slot(id, inputs[i]));
  }

  Module& module_;
  uint32_t count_ = every_thread + 1;
  std::vector<uint32_t> first_nodes_, observed_, stopped_;
  Groups::Pairs sources_, calls_;
  std::vector<Slot> read_, written_;
};

}  // namespace

void trace_handles(Module& module) {
  if ((module.traits & (trait::observes | trait::stops)) != 0)
    HandleTracer(module).run();
}

}  // namespace briljit::bytecode
