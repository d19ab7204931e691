// Takes the constant additions of a running total out of a loop. If the loop only ever adds to the
// total, what its usual path adds is a multiple of the trip count, and can be added on the way out.
// The instruction count of -p is such a total.
#include <algorithm>
#include <map>

#include "jit/analysis/induction.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_loop_size = 200;
constexpr double least_trips = 3;

// A value of the total is what is left of it, plus an offset, plus the total's `correction`.
struct Part {
  uint64_t offset;
  int64_t correction;  // A variable, set on each exit.
  const Loop* loop;
};
using Parts = std::map<Value, Part>;

class Total {
 public:
  Total(Function& function, const Loop& loop, Value phi)
      : function_(function), loop_(loop), phi_(phi), offsets_{{phi, 0}} {}

  // False if the loop does anything with the total but add to it.
  bool trace() {
    for (const BlockId block : loop_.blocks()) {
      for (const auto* list : {&function_[block].phis, &function_[block].insts}) {
        for (const Value value : *list) {
          const Inst& inst = function_[value];
          const auto count =
              static_cast<size_t>(std::count_if(inst.args.begin(), inst.args.end(),
                                                [&](Value arg) { return offsets_.contains(arg); }));
          if (count == 0 || value == phi_)
            continue;
          const bool merges = (inst.op == Op::phi && count == inst.args.size()) ||
                              (inst.op == Op::select && count == 2 &&
                               offsets_.contains(inst.args[2]) && offsets_.contains(inst.args[3]));
          if (!merges && (inst.op != Op::add || count != 1))
            return false;
          const Value source =
              merges ? usual_input(inst) : inst.args[offsets_.contains(inst.args[0]) ? 0 : 1];
          offsets_[value] =
              offsets_[source] + (merges ? 0 : function_.constant_of(inst.args[1]).value_or(0));
          members_.push_back(value);
        }
      }
    }
    const std::vector<Value>& phis = function_[loop_.header].phis;
    const auto leaks = [&](Value other) {
      return offsets_.contains(loop_.next(function_, other)) != (other == phi_);
    };
    return std::none_of(phis.begin(), phis.end(), leaks) &&
           offsets_[loop_.next(function_, phi_)] != 0;
  }

  void rewrite(Value counter, int64_t stride, const std::vector<BlockId>& exits, const Graph& graph,
               Parts& parts) {
    BRILJIT_ASSERT(stride == 1 || stride == -1);
    const int64_t correction = function_.add_variable(Kind::word);
    const Value step = constant(offsets_[loop_.next(function_, phi_)] * stride);
    for (const BlockId exit : exits) {
      // Using the stepped counter, where it exists, lets the old one die.
      const Value stepped = loop_.next(function_, counter);
      const bool after_step = graph.dominates(function_[stepped].block, function_[exit].preds[0]);
      const auto emit = [&](Op op, Value left, Value right) {
        return function_.insert_before_end(exit, {op, Kind::word, {left, right}});
      };
      const Value travel =
          emit(Op::sub, after_step ? emit(Op::add, stepped, constant(-stride)) : counter,
               loop_.initial(function_, counter));
      function_.insert_before_end(
          exit, {Op::set_variable, Kind::none, {emit(Op::mul, travel, step)}, correction});
    }
    for (const Value value : members_)
      strip(value);
    for (const auto& [value, offset] : offsets_)
      parts[value] = {offset, correction, &loop_};
  }

 private:
  Value constant(uint64_t number) { return function_.constant(static_cast<int64_t>(number)); }

  Value usual_input(const Inst& merge) const {
    if (merge.op == Op::select)
      return merge.args[2];
    const Edges& preds = function_[merge.block].preds;
    const auto rarer = [&](BlockId a, BlockId b) {
      return edge_frequency(function_, a, merge.block) < edge_frequency(function_, b, merge.block);
    };
    return merge.args[std::max_element(preds.begin(), preds.end(), rarer) - preds.begin()];
  }

  // Only the less usual ways into a merge still add anything: their difference from the usual one.
  void strip(Value value) {
    Inst& inst = function_[value];
    if (inst.op == Op::add && function_.is_constant(inst.args[1]))
      inst.args[1] = constant(0);
    for (size_t i = inst.op == Op::select ? 2 : 0; inst.op != Op::add && i < inst.args.size();
         ++i) {
      if (offsets_[inst.args[i]] == offsets_[value])
        continue;
      const Inst sum{
          Op::add, Kind::word, {inst.args[i], constant(offsets_[inst.args[i]] - offsets_[value])}};
      std::vector<Value>& insts = function_[inst.block].insts;
      if (inst.op == Op::select)
        inst.args[i] = *insts.insert(std::find(insts.begin(), insts.end(), value),
                                     function_.create(inst.block, sum));
      else
        inst.args[i] = function_.insert_before_end(function_[inst.block].preds[i], sum);
    }
  }

  Function& function_;
  const Loop& loop_;
  Value phi_;
  std::map<Value, uint64_t> offsets_;
  std::vector<Value> members_;
};

std::vector<BlockId> split_exits(Function& function, const Loop& loop) {
  std::vector<BlockId> exits;
  for (const BlockId block : loop.blocks())
    for (const BlockId succ : Edges(function[block].succs))
      if (!loop.contains(succ))
        exits.push_back(function.split_edge(succ, function.pred_index(succ, block)));
  return exits;
}

// Gives the uses after each loop the whole value again.
void restore_uses(Function& function, const Parts& parts) {
  for (const BlockId id : function.blocks()) {
    const auto restore = [&](Value& arg, BlockId user, const std::function<Value(Inst)>& emit) {
      const auto part = parts.find(arg);
      if (part == parts.end() || part->second.loop->contains(user))
        return;
      const Value corrected =
          emit({Op::add,
                Kind::word,
                {arg, emit({Op::get_variable, Kind::word, {}, part->second.correction})}});
      arg = emit({Op::add,
                  Kind::word,
                  {corrected, function.constant(static_cast<int64_t>(part->second.offset))}});
    };
    for (const Value value : std::exchange(function[id].insts, {})) {
      for (Value& arg : function[value].args)
        restore(arg, id, [&](Inst inst) { return function.append(id, std::move(inst)); });
      function[id].insts.push_back(value);
    }
    for (const BlockId succ : function[id].succs)
      for (const Value phi : function[succ].phis)
        restore(function[phi].args[function.pred_index(succ, id)], id,
                [&](Inst inst) { return function.insert_before_end(id, std::move(inst)); });
  }
}

}  // namespace

bool derive_sums(Function& function) {
  const Loops loops(function);
  const std::vector<Loop> candidates = loops.hot_innermost(function, max_loop_size);
  Parts parts;
  for (const Loop& loop : candidates) {
    const std::vector<Value>& phis = function[loop.header].phis;
    Induction induction(function, loop);
    const auto counter = std::find_if(phis.begin(), phis.end(), [&](Value phi) {
      return induction.constant_stride(phi) == 1 || induction.constant_stride(phi) == -1;
    });
    if (counter == phis.end() || loop.expected_trips(function) < least_trips)
      continue;
    std::optional<std::vector<BlockId>> exits;
    for (const Value phi : phis) {
      Total total(function, loop, phi);
      if (phi == *counter || function[phi].kind != Kind::word || !total.trace())
        continue;
      if (!exits)
        exits = split_exits(function, loop);
      total.rewrite(*counter, induction.constant_stride(*counter).value_or(1), *exits,
                    loops.graph(), parts);
    }
  }
  if (parts.empty())
    return false;
  restore_uses(function, parts);
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
