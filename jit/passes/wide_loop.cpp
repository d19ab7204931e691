#include "jit/passes/wide_loop.h"

#include <algorithm>
#include <bit>

namespace briljit::jit {

Value WideLoop::find_counter(Function& function, const Loop& loop, Induction& induction) {
  if (!induction.is_counted())
    return {};
  constexpr int64_t max_stride = 4096;
  Value best;
  for (const Value phi : function[loop.header].phis) {
    const int64_t stride = induction.constant_stride(phi).value_or(0);
    if (stride != 0 && stride > -max_stride && stride < max_stride &&
        (!best.valid() || stride == 1))
      best = phi;
  }
  return best;
}

WideLoop::WideLoop(Function& function, Loop& loop, Induction& induction, int width,
                   std::span<const Bound> bounds)
    : function_(function),
      loop_(loop),
      width_(width),
      skip_(function.add_block()),
      header_(function.add_block()),
      setup_(function, loop.preheader),
      body_(function, header_) {
  const Value counter = find_counter(function, loop, induction);
  const std::vector<Value>& phis = function[loop.header].phis;
  counter_ = std::find(phis.begin(), phis.end(), counter) - phis.begin();
  BRILJIT_ASSERT(counter_ < phis.size() && std::has_single_bit(static_cast<unsigned>(width)));
  open_preheader(function, loop);
  Value repeats = induction.repeats(setup_, skip_);
  for (const Bound& bound : bounds) {
    const Value first = induction.start(setup_, bound.index);
    const Value limit = bound.limit(setup_);
    setup_.require({Cond::below, first, limit}, skip_);
    const Value room =
        induction.constant_stride(bound.index) == 1 ? setup_.make(Op::sub, limit, first) : first;
    repeats = setup_.select({Cond::lt, room, repeats}, room, repeats);
  }
  setup_.require({Cond::ge, repeats, setup_.constant(width)}, skip_);
  const Value travel = setup_.make(Op::mul, setup_.make(Op::bit_and, repeats, -width),
                                   induction.stride(setup_, counter));
  limit_ = setup_.make(Op::add, loop.initial(function, counter), travel);
}

Value WideLoop::add_phi(Kind kind, Value initial) {
  return function_.add_phi(header_, kind, {initial});
}

void WideLoop::finish(const std::vector<Value>& next, BlockId bail_out, const Resume& resume) {
  const std::vector<Value> phis = function_[header_].phis;
  BRILJIT_ASSERT(next.size() == phis.size() && phis.size() == function_[loop_.header].phis.size());
  const BlockId done = function_.add_block();
  const BlockId merge = function_.add_block();
  const auto trips = static_cast<float>(std::max(loop_.expected_trips(function_) / width_, 2.0));
  function_.end_with_jump(setup_.block(), header_);
  function_.end_with_branch(body_.block(), {Cond::ne, next[counter_], limit_}, header_, done,
                            1 - 1 / trips);
  for (size_t i = 0; i < phis.size(); ++i)
    function_[phis[i]].args.push_back(next[i]);

  std::vector<std::vector<Value>> resumed;
  for (const Value phi : function_[loop_.header].phis)
    resumed.push_back({loop_.initial(function_, phi)});
  function_.end_with_jump(skip_, merge);
  for (const BlockId exit : {done, bail_out}) {
    if (!exit.valid())
      continue;
    Appender code(function_, exit);
    for (size_t i = 0; i < phis.size(); ++i)
      resumed[i].push_back(resume(code, i, exit == done ? next[i] : phis[i]));
    function_.end_with_jump(exit, merge);
  }
  close_preheader(function_, loop_, merge);
  for (size_t i = 0; i < phis.size(); ++i) {
    const Value phi = function_[loop_.header].phis[i];
    loop_.initial(function_, phi) = function_.add_phi(merge, function_[phi].kind, resumed[i]);
  }
  Block& remainder = function_[loop_.latch];
  remainder.probability = remainder.succs[0] == loop_.header ? odds::fair : 1 - odds::fair;
}

}  // namespace briljit::jit
