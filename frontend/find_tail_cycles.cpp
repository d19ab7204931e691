// Finds the functions that end by calling one another, round in a circle, as the states of a
// machine do. The compiler makes such calls jumps, so no tier shows them in a backtrace.
#include "base/graph.h"
#include "frontend/summaries.h"

namespace briljit::bytecode {
namespace {

constexpr int max_jumps_to_return = 8;

// Whether the function goes on to return what the call at `pc` gives, and does nothing else.
bool is_tail_call(const Module& module, const Function& function, uint32_t pc) {
  const Instruction& call = function.code[pc];
  if (module.functions[call.a].result_type != function.result_type)
    return false;
  const size_t words = function.result_words - (module.counting == Counting::returned ? 1 : 0);
  const std::span<const Slot> outputs = function.outputs(call);
  std::unordered_map<uint32_t, size_t> word_in;
  for (size_t i = 0; i < std::min(words, outputs.size()); ++i)
    word_in[outputs[i]] = i;
  for (int jumps = 0; jumps < max_jumps_to_return;) {
    const Instruction& at = function.code[++pc];
    if (at.op == Op::ret) {
      for (size_t i = 0; i < words; ++i)
        if (const auto found = word_in.find(function.inputs(at)[i]);
            found == word_in.end() || found->second != i)
          return false;
      return true;
    }
    if (at.op == Op::jump) {
      pc = at.a - 1;
      ++jumps;
    } else if (at.op == Op::move && word_in.contains(at.b)) {
      word_in[at.a] = size_t{word_in[at.b]};
    } else if (at.op == Op::move || at.op == Op::constant || at.op == Op::add ||
               at.op == Op::add_number) {
      word_in.erase(at.a);
    } else if (at.op != Op::count && at.op != Op::switch_point) {
      return false;
    }
  }
  return false;
}

// For each node, one node of its strongly connected component. This is Kosaraju's algorithm.
std::vector<uint32_t> find_components(const Graph& graph) {
  std::vector<uint32_t> component(graph.size(), no_index);
  for (const uint32_t first : graph.order()) {
    for (std::vector<uint32_t> work{first}; !work.empty();) {
      const uint32_t node = work.back();
      work.pop_back();
      if (component[node] != no_index)
        continue;
      component[node] = first;
      work.insert(work.end(), graph.predecessors(node).begin(), graph.predecessors(node).end());
    }
  }
  return component;
}

}  // namespace

void find_tail_cycles(Module& module) {
  // A report names a thread by its first function, which must therefore keep its frame. Nothing
  // calls the program's entry, so that serves as the root of the graph.
  std::vector<bool> keeps_frame(module.functions.size());
  for (const FunctionId id : module.spawned)
    keeps_frame[module.functions[id].original] = true;
  Groups::Pairs edges;
  Groups::Pairs calls;
  for (uint32_t id = 1; id < module.functions.size(); ++id) {
    const Function& function = module.functions[id];
    edges.emplace_back(0, id);
    for (uint32_t pc = 0; pc < function.code.size() && !keeps_frame[function.original]; ++pc) {
      if (function.code[pc].op == Op::call && is_tail_call(module, function, pc)) {
        edges.emplace_back(id, function.code[pc].a);
        calls.emplace_back(id, pc);
      }
    }
  }
  const std::vector<uint32_t> component = find_components({module.functions.size(), edges});
  std::vector<uint32_t> sizes(component.size());
  for (const uint32_t first : component)
    ++sizes[first];
  for (const auto& [id, pc] : calls) {
    Function& function = module.functions[id];
    if (sizes[component[id]] > 1 && component[function.code[pc].a] == component[id])
      function.circling_calls.push_back(function.origins[pc]);
  }
  for (Function& function : module.functions)
    std::ranges::sort(function.circling_calls);
}

}  // namespace briljit::bytecode
