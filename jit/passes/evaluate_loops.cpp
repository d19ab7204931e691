// Removes one-block loops whose outcome can be computed. Bril has no shifts, so programs double or
// halve in a loop: such a loop skips straight to its last iteration.
#include <algorithm>
#include <bit>

#include "jit/analysis/induction.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_evaluated_size = 120;

// The exponent, if each iteration multiplies or divides the phi by a power of two.
int shift_of(Function& function, const Loop& loop, Value phi) {
  const Inst& step = function[loop.next(function, phi)];
  if ((step.op != Op::mul && step.op != Op::div) || step.args[0] != phi)
    return 0;
  const int64_t factor = function.constant_of(step.args[1]).value_or(0);
  return factor > 1 && std::has_single_bit(static_cast<uint64_t>(factor))
             ? std::countr_zero(static_cast<uint64_t>(factor))
             : 0;
}

bool has_closed_form(Function& function, const Loop& loop, Induction& induction) {
  const Block& body = function[loop.header];
  const auto is_silent = [&](Value value) {
    return !function[value].is_kept() || value == body.insts.back();
  };
  const auto is_predictable = [&](Value phi) {
    return induction.is_affine(phi) || shift_of(function, loop, phi) != 0;
  };
  return std::all_of(body.insts.begin(), body.insts.end(), is_silent) &&
         std::all_of(body.phis.begin(), body.phis.end(), is_predictable);
}

Value shifted(Appender& code, Op op, Value value, Value bits) {
  Value result;
  if (op == Op::mul) {
    result = code.make(Op::shl, value, bits);
  } else if (const Range known = code.range(bits); known.low == known.high && known.within(0, 62)) {
    result = code.make(Op::div, value, int64_t{1} << known.low);
  } else {
    const Value bias = code.make(Op::add, code.make(Op::shl, code.constant(1), bits), -1);
    result = code.make(
        Op::sar,
        code.make(Op::add, value, code.make(Op::bit_and, code.make(Op::sar, value, 63), bias)),
        bits);
  }
  return code.select({Cond::below, bits, code.constant(64)}, result, code.constant(0));
}

void skip_to_last_iteration(Function& function, Loop loop) {
  Induction induction(function, loop);
  const BlockId fallback = function.add_block();
  open_preheader(function, loop);
  Appender code(function, loop.preheader);
  const Value repeats = induction.repeats(code, fallback);
  std::vector<Value> last;
  for (const Value phi : function[loop.header].phis) {
    const Value initial = loop.initial(function, phi);
    if (induction.is_affine(phi))
      last.push_back(
          code.make(Op::add, initial, code.make(Op::mul, induction.stride(code, phi), repeats)));
    else
      last.push_back(shifted(code, function[loop.next(function, phi)].op, initial,
                             code.make(Op::mul, repeats, shift_of(function, loop, phi))));
  }
  close_preheader(function, loop, fallback);
  function[loop.header].is_fallback = true;
  function.end_with_jump(code.block(), loop.header);
  for (size_t i = 0; i < last.size(); ++i)
    function[function[loop.header].phis[i]].args.push_back(last[i]);
  const BlockId copy = duplicate_for(function, code.block(), loop.header);
  function.keep_only_successor(copy, function[copy].succs[0] == loop.header ? 1 : 0);
}

}  // namespace

bool evaluate_loops(Function& function) {
  const Loops loops(function);
  std::vector<Loop> chosen = loops.hot_innermost(function, max_evaluated_size);
  std::erase_if(chosen, [&](const Loop& loop) {
    Induction induction(function, loop);
    return loop.header != loop.latch || !induction.is_counted() ||
           !has_closed_form(function, loop, induction);
  });
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (const Loop& loop : chosen)
    skip_to_last_iteration(function, loop);
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
