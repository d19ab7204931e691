// Follows constants through copies, calls, returns and cells, without regard to the order in which
// they run. Each slot, parameter, result and kind of cell is a node, which is constant if all that
// flows into it is one value.
#include "base/graph.h"
#include "frontend/summaries.h"

namespace briljit::bytecode {
namespace {

class ConstantFinder {
 public:
  ConstantFinder(Module& module, const std::vector<bool>& mingled)
      : module_(module), mingled_(mingled) {
    size_t count = mingled.size();
    for (const Function& function : module.functions) {
      first_nodes_.push_back(count);
      count += function.slot_count() + function.parameter_words + function.result_words;
    }
    nodes_.resize(count);
  }

  void run() {
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      for (uint32_t i = 0; i < module_.functions[id].parameter_words; ++i)
        flows_.emplace_back(parameter(id, i), slot(id, i));
      for (const Instruction& at : module_.functions[id].code)
        add(id, at);
    }
    vary_parameters(0);
    const Groups targets(nodes_.size(), flows_);
    while (!changed_.empty()) {
      const uint32_t node = changed_.back();
      changed_.pop_back();
      for (const uint32_t target : targets[node])
        merge(target, nodes_[node]);
    }
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      Function& function = module_.functions[id];
      function.known_slots = known(slot(id, 0), function.slot_count());
      function.known_parameters = known(parameter(id, 0), function.parameter_words);
      function.known_results = known(result(id, 0), function.result_words);
    }
    for (uint32_t type = 0; type < mingled_.size(); ++type)
      module_.has_zero_offsets.push_back(!nodes_[offsets(type)].varies &&
                                         nodes_[offsets(type)].value.value_or(0) == 0);
  }

 private:
  struct Node {
    Known value{};  // None until something flows in.
    bool varies = false;
  };
  static constexpr Node anything{{}, true};

  // The second words of cells.
  uint32_t offsets(uint32_t type) const { return mingled_[type] ? uint32_t{type::pointer} : type; }
  uint32_t offsets(const Instruction& at) const { return offsets(at.cell_type()); }
  uint32_t slot(uint32_t function, uint32_t index) const { return first_nodes_[function] + index; }
  uint32_t parameter(uint32_t function, uint32_t index) const {
    return slot(function, module_.functions[function].slot_count()) + index;
  }
  uint32_t result(uint32_t function, uint32_t index) const {
    return parameter(function, module_.functions[function].parameter_words) + index;
  }

  std::vector<Known> known(uint32_t first, uint32_t count) const {
    std::vector<Known> values(count);
    for (uint32_t i = 0; i < count; ++i)
      values[i] = nodes_[first + i].value;
    return values;
  }

  void merge(uint32_t node, Node incoming) {
    Node& old = nodes_[node];
    if (old.varies || (!incoming.varies && incoming.value == old.value))
      return;
    old = old.value ? anything : incoming;
    changed_.push_back(node);
  }

  void vary_parameters(uint32_t function) {
    for (uint32_t i = 0; i < module_.functions[function].parameter_words; ++i)
      merge(parameter(function, i), anything);
  }

  void add(uint32_t id, const Instruction& at) {
    const Function& function = module_.functions[id];
    if (at.op == Op::constant)
      return merge(slot(id, at.a), {at.constant()});
    if (at.op == Op::move) {
      flows_.emplace_back(slot(id, at.b), slot(id, at.a));
      return;
    }
    // The word two before this tag is used as a reference if the check passes. The compiler could
    // read through a constant one ahead of the check.
    if ((at.op == Op::check_equal || at.op == Op::check_above) && at.shape == Shape::pair)
      merge(slot(id, at.a - 2), anything);
    if (fields_of(at.op).ends_with('L'))
      add_inputs(id, at);
    if (is_store(at.op) && word_count(at.shape) > 1)
      flows_.emplace_back(slot(id, at.a + 1), offsets(at));
    read_.clear();
    written_.clear();
    function.slots_of(at, read_, written_);
    for (uint32_t i = 0; i < written_.size(); ++i) {
      const uint32_t node = slot(id, written_[i]);
      if (at.op == Op::call && i < module_.functions[at.a].result_words)
        flows_.emplace_back(result(at.a, i), node);
      else if (i == 1 && is_load(at.op))
        flows_.emplace_back(offsets(at), node);
      else
        merge(node, anything);
    }
  }

  void add_inputs(uint32_t id, const Instruction& at) {
    const std::span<const Slot> inputs = module_.functions[id].inputs(at);
    const auto is_service = [&](Service service) {
      return at.op == Op::service && static_cast<Service>(at.a) == service;
    };
    for (uint32_t i = 0; i < inputs.size(); ++i) {
      if (at.op == Op::ret)
        flows_.emplace_back(slot(id, inputs[i]), result(id, i));
      else if (at.op == Op::call || at.op == Op::spawn)
        flows_.emplace_back(slot(id, inputs[i]), parameter(at.a, i));
    }
    if (at.op == Op::call_cont)
      vary_parameters(at.a);
    if (is_service(Service::create) && !std::exchange(creates_, true))
      for (const FunctionId function : module_.spawned)
        vary_parameters(function);
  }

  Module& module_;
  const std::vector<bool>& mingled_;
  bool creates_ = false;
  std::vector<uint32_t> first_nodes_, changed_;
  std::vector<Node> nodes_;
  Groups::Pairs flows_;
  std::vector<Slot> read_, written_;
};

}  // namespace

void find_constants(Module& module, const std::vector<bool>& mingled) {
  ConstantFinder(module, mingled).run();
}

}  // namespace briljit::bytecode
