// A loop down a column of a table meets a new row in each iteration, and has to fetch that row's
// length. If a loop around it sweeps the same rows again and again, the shortest of them is found
// once, before that loop, and one guard for each column replaces all the tests.
#include <map>

#include "jit/analysis/induction.h"
#include "jit/analysis/resume_points.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr double least_rows = 6;
// Measuring costs as much as one sweep's tests do.
constexpr double least_sweeps = 2;
constexpr size_t max_swept_size = 200;
constexpr int max_expression_depth = 6;

struct Column {
  const Loop* loop;
  Value length;  // A `whole_length`.
  Value load;    // Of its row.
  std::vector<Value> checks{};
  bool has_other_uses = false;
};

class RowMeasurer {
 public:
  RowMeasurer(Function& function, const Environment& environment)
      : function_(function), environment_(environment), loops_(function) {}

  bool run() {
    for (const Loop& loop : loops_.all())
      if (loop.shape.innermost && loop.shape.parent != no_index &&
          loop.expected_trips(function_) >= least_rows && loop.size(function_) <= max_swept_size &&
          keeps_rows(loops_.all()[loop.shape.parent]))
        find_columns(loop);
    if (!columns_.empty())
      find_uses();
    bool changed = false;
    for (const auto& [length, column] : columns_)
      changed |= !column.has_other_uses && measure(column);
    return changed;
  }

 private:
  static bool keeps_rows(const Loop& loop) {
    return (loop.effects & (effect::writing(Shape::pair) | effect::frees)) == 0;
  }

  void find_columns(const Loop& loop) {
    for (const BlockId block : loop.blocks()) {
      for (const Value value : function_[block].insts) {
        const Inst& inst = function_[value];
        if (inst.op != Op::whole_length || inst.shape == Shape::tagged ||
            !function_.is_constant(inst.args[2]) ||
            (environment_.doubts_about(function_, inst.site) & doubt::stays) != 0)
          continue;
        const Inst& row = function_[inst.args[0]];
        if (row.op == Op::load && row.shape == Shape::pair && row.number == 0 &&
            loop.contains(row.block) && function_[row.args[0]].op == Op::cells)
          columns_.emplace(value, Column{&loop, value, inst.args[0]});
      }
    }
  }

  void find_uses() {
    for (const BlockId block : function_.blocks()) {
      for (const auto* list : {&function_[block].phis, &function_[block].insts}) {
        for (const Value value : *list) {
          const Inst& inst = function_[value];
          for (size_t i = 0; i < inst.args.size(); ++i) {
            const auto found = columns_.find(inst.args[i]);
            if (found == columns_.end())
              continue;
            Column& column = found->second;
            if (inst.op == Op::check && inst.cond == Cond::below && i == 1 &&
                column.loop->contains(block) &&
                !column.loop->contains(function_[inst.args[0]].block))
              column.checks.push_back(value);
            else
              column.has_other_uses = true;
          }
        }
      }
    }
  }

  bool is_fixed_in(const Loop& loop, Value value, int depth = max_expression_depth) const {
    const Inst& inst = function_[value];
    return !loop.contains(inst.block) ||
           (depth > 0 && inst.is_pure() &&
            std::all_of(inst.args.begin(), inst.args.end(),
                        [&](Value arg) { return is_fixed_in(loop, arg, depth - 1); }));
  }

  Value copy_before(const Loop& loop, Value value) {
    Inst inst = function_[value];
    if (!loop.contains(inst.block))
      return value;
    for (Value& arg : inst.args)
      arg = copy_before(loop, arg);
    return function_.insert_before_end(loop.preheader, std::move(inst));
  }

  // The outermost loop through which the rows stay the same, if it repays measuring them.
  const Loop* choose_outer(const Loop& inner, const Arguments& rows) const {
    const Loop* chosen = &inner;
    while (chosen->shape.parent != no_index) {
      const Loop& parent = loops_.all()[chosen->shape.parent];
      if (!keeps_rows(parent) ||
          function_[parent.preheader].frequency > function_[chosen->preheader].frequency ||
          !std::all_of(rows.begin(), rows.end(),
                       [&](Value value) { return is_fixed_in(parent, value); }))
        break;
      chosen = &parent;
    }
    return function_[inner.preheader].frequency >=
                   least_sweeps * function_[chosen->preheader].frequency
               ? chosen
               : nullptr;
  }

  bool measure(const Column& column) {
    Loop loop = *column.loop;
    Induction induction(function_, loop);
    const Inst& length = function_[column.length];
    const Value table = function_[function_[column.load].args[0]].args[0];
    const Value index = function_[column.load].args[1];
    const int64_t stride = induction.constant_stride(index).value_or(0);
    const Inst* resume = find_resume_point(function_, loop.preheader);
    if (resume == nullptr ||
        (stride != word_count(Shape::pair) && stride != -word_count(Shape::pair)) ||
        !induction.is_counted())
      return false;
    const Arguments& test = function_.terminator(loop.latch).args;
    const Loop& parent = loops_.all()[loop.shape.parent];
    if (!is_fixed_in(parent, table) ||
        !is_fixed_in(parent, test[induction.is_invariant(test[0]) ? 0 : 1]))
      return false;
    Appender code(function_, loop.preheader);
    code.resume_at(*resume);
    code.blame(length.site, doubt::stays);
    open_preheader(function_, loop);
    const Value start = induction.start(code, index);
    const Value end =
        code.make(Op::add, start, code.make(Op::mul, induction.repeats(code, {}), stride));
    Arguments rows{table, stride > 0 ? start : end, stride > 0 ? end : start};
    const Loop* outer = choose_outer(loop, rows);
    if (outer != nullptr) {
      for (Value& value : rows)
        value = copy_before(*outer, value);
      const Value shortest =
          function_.insert_before_end(outer->preheader, {.op = Op::helper,
                                                         .kind = Kind::word,
                                                         .args = rows,
                                                         .site = length.site,
                                                         .helper = Helper::shortest_row});
      code.require({Cond::above, shortest, length.args[2]});
      for (const Value check : column.checks) {
        code.require({Cond::below, function_[check].args[0], shortest});
        std::erase(function_[function_[check].block].insts, check);
      }
      function_[column.load].checked = false;
      std::erase(function_[length.block].insts, column.length);
    }
    close_preheader(function_, loop, code.block());
    return outer != nullptr;
  }

  Function& function_;
  const Environment& environment_;
  const Loops loops_;
  std::map<Value, Column> columns_;
};

bool has_loaded_rows(const Function& function) {
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      if (function[value].op == Op::whole_length &&
          function[function[value].args[0]].op == Op::load)
        return true;
  return false;
}

}  // namespace

bool measure_rows(Function& function, const Environment& environment) {
  // A race that put a shorter row in the table would go unchecked, and could overwrite the heap.
  return environment.module.spawned.empty() && has_loaded_rows(function) &&
         RowMeasurer(function, environment).run();
}

}  // namespace briljit::jit
