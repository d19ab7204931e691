// A scratch buffer or a stack is long, but only its first cells are used. Marking all the others as
// uninitialized would take most of the time. So if it never leaves the function, it is not marked,
// and a variable holds the index of the first cell that has not been stored to:
//
//  - a load from there or beyond is of an uninitialized cell;
//  - a store to that very cell moves the variable on;
//  - a store beyond it, or a failed guard, has the VM mark the rest after all.
#include <algorithm>
#include <map>

#include "heap/tagged_cells.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Fewer cells are soon marked. It is also what an unknown length is taken to be.
constexpr int64_t least_cells = 128;

class LazyFiller {
 public:
  LazyFiller(Function& function, const Environment& environment)
      : function_(function), environment_(environment) {}

  bool run() {
    const std::vector<BlockId> blocks = function_.blocks();
    for (const BlockId block : blocks)
      for (const Value value : function_[block].insts)
        if (function_[value].op == Op::alloc && length_of(value) >= least_cells)
          buffers_[value].shape = environment_.program.types.shape(
              environment_.module.cell_types[function_[value].number]);
    if (buffers_.empty())
      return false;
    estimate_frequencies(function_, Cfg(function_));
    for (const BlockId block : blocks)
      for (const auto* list : {&function_[block].phis, &function_[block].insts})
        for (const Value value : *list)
          examine(function_[value]);
    std::erase_if(buffers_, [&](const auto& entry) {
      return entry.second.accesses >= static_cast<double>(length_of(entry.first)) *
                                          function_[function_[entry.first].block].frequency;
    });
    if (buffers_.empty())
      return false;
    for (auto& [alloc, buffer] : buffers_)
      buffer.variable = function_.add_variable(Kind::word);
    for (const BlockId block : blocks) {
      block_ = block;
      for (const Value value : std::exchange(function_[block].insts, {}))
        rewrite(value);
    }
    promote_variables(function_);
    return true;
  }

 private:
  // Its variable counts as the accesses do: in words, in bools, or in bytes as far as the tags.
  struct Buffer {
    Shape shape;
    double accesses = 0;
    int64_t variable = 0;
  };

  int64_t length_of(Value alloc) const {
    return function_.constant_of(function_[alloc].args[0]).value_or(least_cells);
  }

  Value buffer_of(Value value) const {
    if (function_[value].op == Op::cells)
      value = function_[value].args[0];
    return function_[value].op == Op::alloc && buffers_.contains(value) ? value : Value();
  }

  // One that has been seen whole is no scratch buffer, so `expect_whole` rules it out too.
  void examine(const Inst& inst) {
    for (size_t i = 0; i < inst.operand_count(); ++i) {
      const Value alloc = buffer_of(inst.args[i]);
      if (!alloc.valid())
        continue;
      Buffer& buffer = buffers_.at(alloc);
      const bool fits = (inst.shape == Shape::tag ? Shape::tagged : inst.shape) == buffer.shape;
      if (is_plain_access(inst.op) && i == 0 && fits)
        buffer.accesses += inst.op == Op::note_pattern ? 0 : function_[inst.block].frequency;
      else if (inst.op != Op::cells && inst.op != Op::length && inst.op != Op::cell_type &&
               inst.op != Op::release &&
               !(inst.op == Op::whole_length && inst.shape == Shape::tagged))
        buffers_.erase(alloc);
    }
  }

  Value word(Op op, Arguments args, Cond cond = Cond::eq) {
    return function_.append(block_, {op, Kind::word, std::move(args), 0, cond});
  }
  Value get(const Buffer& buffer) {
    return function_.append(block_, {Op::get_variable, Kind::word, {}, buffer.variable});
  }
  void set(const Buffer& buffer, Value to) {
    function_.append(block_, {Op::set_variable, Kind::none, {to}, buffer.variable});
  }
  Value times(Value alloc, int64_t factor) {
    return word(Op::mul, {function_[alloc].args[0], function_.constant(factor)});
  }
  Value start_of(Value alloc) {
    return times(alloc, buffers_.at(alloc).shape == Shape::tagged ? 8 : 0);
  }

  void rewrite(Value value) {
    Inst& inst = function_[value];
    for (const auto& [alloc, buffer] : buffers_)
      if (std::find(inst.args.begin() + inst.operand_count(), inst.args.end(), alloc) !=
          inst.args.end())
        function_.add_to_state(inst, {static_cast<uint32_t>(function_[alloc].number)},
                               {alloc, get(buffer)});
    // A cell's first word speaks for it, or its tag. A note of the pattern stands for its store.
    const Value alloc = is_plain_access(inst.op) ? buffer_of(inst.args[0]) : Value();
    if (alloc.valid() && inst.number == 0 && inst.shape != Shape::tagged && !follows_note(inst))
      inst.op == Op::load ? check_load(inst, alloc) : advance(inst, alloc);
    function_[block_].insts.push_back(value);
    if (inst.op == Op::alloc && buffers_.contains(value)) {
      inst.is_lazy = true;
      set(buffers_.at(value), start_of(value));
    }
  }

  bool follows_note(const Inst& access) const {
    const std::vector<Value>& insts = function_[block_].insts;
    return !insts.empty() && function_[insts.back()].op == Op::note_pattern &&
           function_[insts.back()].args == access.args;
  }

  // The error quotes the left side, so both are counted in cells.
  void check_load(const Inst& load, Value alloc) {
    const auto in_cells = [&](Value index) {
      return word(Op::shr, {word(Op::sub, {index, start_of(alloc)}),
                            function_.constant(cell_words(load.shape) - 1)});
    };
    function_.append(block_, {.op = Op::check,
                              .args = {in_cells(load.args[1]), in_cells(get(buffers_.at(alloc)))},
                              .cond = Cond::below,
                              .fault = Fault::uninitialized,
                              .site = load.site});
  }

  void advance(const Inst& store, Value alloc) {
    const Buffer& buffer = buffers_.at(alloc);
    const Value index = store.args[1];
    const Value next = get(buffer);
    function_.append(block_, {.op = Op::consult,
                              .args = {store.args[0], next, index, next},
                              .cond = Cond::above,
                              .shape = store.shape,
                              .effects = effect::writing(store.shape),
                              .site = store.site,
                              .helper = Helper::fill_rest});
    const Value end =
        times(alloc, store.shape == Shape::tag ? heap::tagged_cell_bytes : cell_words(store.shape));
    const Value after = word(Op::add, {index, function_.constant(cell_words(store.shape))});
    set(buffer, word(Op::select, {index, next, next, word(Op::select, {index, next, after, end})},
                     Cond::below));
  }

  Function& function_;
  const Environment& environment_;
  std::map<Value, Buffer> buffers_;
  BlockId block_;
};

}  // namespace

bool fill_lazily(Function& function, const Environment& environment) {
  return environment.options.checks_memory && LazyFiller(function, environment).run();
}

}  // namespace briljit::jit
