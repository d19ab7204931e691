#include "jit/analysis/latent_spawns.h"

#include <algorithm>

namespace briljit::jit {
namespace {

constexpr size_t max_latent_spawns = 64;

class Finder {
 public:
  Finder(const Function& function, const Environment& environment)
      : function_(function),
        environment_(environment),
        // A letcont and a marked call each put their record at the very bottom, but never at once.
        first_offset_(environment.has_trait(trait::abandons_calls) ? sizeof(Continuation)
                                                                   : sizeof(sched::Call)) {}

  LatentSpawns run() {
    const std::vector<BlockId> blocks = function_.blocks();
    for (const BlockId block : blocks) {
      for (const Value value : function_[block].insts) {
        const Inst& inst = function_[value];
        if (is_candidate(inst) && found_.offsets.size() < max_latent_spawns)
          found_.offsets[value];
        // The spawns of an inlined thread go above those of its joiner. A `defer` has one argument
        // more than its thread.
        if (inst.op == Op::defer)
          first_offset_ = std::max(first_offset_, inst.number + bytes_for(inst.args.size() - 1));
        if (inst.op == Op::note_spawn)
          first_offset_ = std::max(first_offset_, inst.number + 8);
      }
    }
    for (const BlockId block : blocks) {
      for (const auto* list : {&function_[block].phis, &function_[block].insts}) {
        for (const Value value : *list) {
          const Inst& inst = function_[value];
          for (size_t i = 0; i < inst.operand_count(); ++i)
            if (!inst.is_service(bytecode::Service::join) || inst.is_expanded)
              found_.offsets.erase(inst.args[i]);
        }
      }
    }
    const Graph& graph = function_.graph();
    while (!found_.offsets.empty() && !follow(graph)) {
    }
    found_.end = first_offset_;
    for (const auto& [spawn, offset] : found_.offsets)
      found_.end = std::max(found_.end, end_of(spawn));
    return std::move(found_);
  }

 private:
  using Waiting = std::vector<Value>;  // Oldest first.

  // A thread that asks for its handle will need a record anyway.
  bool is_candidate(const Inst& inst) const {
    return inst.op == Op::spawn && !inst.is_expanded && environment_.options.defers_spawns &&
           inst.number <= sched::Unnamed::max_function &&
           inst.args.size() <= sched::Unnamed::max_words &&
           !environment_.profile(FunctionId(inst.number)).was_asked_for_handle();
  }

  bool reject(const Waiting& spawns) {
    for (const Value spawn : spawns)
      found_.offsets.erase(spawn);
    found_.newer.clear();
    return false;
  }

  // False if it had to reject a spawn.
  bool follow(const Graph& graph) {
    std::vector<std::optional<Waiting>> entries(function_.block_count());
    entries[entry_block].emplace();
    for (const uint32_t id : graph.order()) {
      const Block& block = function_[BlockId(id)];
      Waiting waiting = entries[id].value_or(Waiting());
      for (const Value value : block.insts)
        if (!step(value, waiting))
          return false;
      for (const BlockId succ : block.succs) {
        std::optional<Waiting>& other = entries[succ];
        if (!other)
          other = waiting;
        if (*other == waiting)
          continue;
        const auto [mine, theirs] = std::ranges::mismatch(waiting, *other);
        reject({mine, waiting.end()});
        return reject({theirs, other->end()});
      }
    }
    return true;
  }

  bool step(Value value, Waiting& waiting) {
    const Inst& inst = function_[value];
    for (const Value arg : inst.args)
      if (found_.offsets.contains(arg) && std::ranges::count(waiting, arg) == 0)
        return reject({arg});
    if (inst.op == Op::ret && !waiting.empty())
      return reject(waiting);
    if (found_.offsets.contains(value)) {
      found_.offsets[value] = waiting.empty() ? first_offset_ : end_of(waiting.back());
      waiting.push_back(value);
    } else if (inst.is_service(bytecode::Service::join) && found_.offsets.contains(inst.args[0])) {
      const auto next = waiting.erase(std::ranges::find(waiting, inst.args[0]));
      if (next != waiting.end())
        found_.newer[value] = *next;
    }
    return true;
  }

  static int64_t bytes_for(size_t arguments) {
    return static_cast<int64_t>(sizeof(sched::Latent) + 8 * arguments);
  }

  int64_t end_of(Value spawn) const {
    return found_.offsets.at(spawn) + bytes_for(function_[spawn].args.size());
  }

  const Function& function_;
  const Environment& environment_;
  int64_t first_offset_;
  LatentSpawns found_;
};

}  // namespace

LatentSpawns find_latent_spawns(const Function& function, const Environment& environment) {
  return Finder(function, environment).run();
}

}  // namespace briljit::jit
