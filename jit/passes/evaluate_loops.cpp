// Removes one-block loops whose outcome can be computed. Bril has no shifts, so programs double or
// halve in a loop: such a loop skips straight to its last iteration. A short loop with a constant
// trip count is written out in full.
#include <algorithm>
#include <bit>

#include "jit/analysis/induction.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_unrolled_trips = 8;
constexpr int64_t max_unrolled_size = 120;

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

// Runs the body once for `pred`. It then either goes round again or leaves.
BlockId peel(Function& function, const Loop& loop, BlockId pred, bool repeats) {
  const BlockId copy = duplicate_for(function, pred, loop.header);
  function.keep_only_successor(copy, (function[copy].succs[0] == loop.header) == repeats ? 0 : 1);
  return copy;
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
  peel(function, loop, code.block(), false);
}

}  // namespace

bool evaluate_loops(Function& function) {
  const Loops loops(function);
  std::vector<Loop> chosen;
  std::vector<int64_t> trip_counts;  // Zero for a closed form.
  for (const Loop& loop : loops.hot_innermost(function, max_unrolled_size)) {
    Induction induction(function, loop);
    if (loop.header != loop.latch || !induction.is_counted())
      continue;
    const bool closed = has_closed_form(function, loop, induction);
    const int64_t trips =
        closed ? 0 : induction.constant_repeats().value_or(max_unrolled_trips) + 1;
    if (trips > max_unrolled_trips ||
        trips * static_cast<int64_t>(function[loop.header].insts.size()) > max_unrolled_size)
      continue;
    chosen.push_back(loop);
    trip_counts.push_back(trips);
  }
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (size_t i = 0; i < chosen.size(); ++i) {
    if (trip_counts[i] == 0)
      skip_to_last_iteration(function, chosen[i]);
    BlockId pred = chosen[i].preheader;
    for (int64_t trip = 1; trip <= trip_counts[i]; ++trip)
      pred = peel(function, chosen[i], pred, trip < trip_counts[i]);
  }
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
