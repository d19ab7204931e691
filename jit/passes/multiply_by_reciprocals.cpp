// Divides by multiplying, where a loop divides many times by one value. The method is that of
// Granlund and Montgomery's figure 5.2, which holds for every dividend and divisor.
#include <bit>
#include <map>

#include "jit/analysis/induction.h"
#include "jit/analysis/resume_points.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Finding a reciprocal costs about as much as this many divisions save.
constexpr double least_divisions = 24;
constexpr int max_loops_left = 8;

struct Divisor {
  Value magnitude, multiplier, shift;
  Value sign;  // All ones if it is negative.
};

Divisor prepare_divisor(Function& function, const Environment& environment, Loop loop,
                        const Inst& division) {
  const Value divisor = division.args[1];
  const Inst* resume = find_resume_point(function, loop.preheader);
  open_preheader(function, loop);
  Appender code(function, loop.preheader);
  Value sign = code.make(Op::sar, divisor, 63);
  if (resume != nullptr && division.site.valid() &&
      (environment.doubts_about(function, division.site) & doubt::stays_near) == 0) {
    code.resume_at(*resume);
    code.blame(division.site, doubt::stays_near);
    code.require({Cond::ge, divisor, code.constant(0)});
    sign = code.constant(0);
  }
  const Value magnitude = code.make(Op::sub, code.make(Op::bit_xor, divisor, sign), sign);
  const Value zeros = code.make({Op::numeric,
                                 Kind::word,
                                 {code.make(Op::bit_or, code.make(Op::add, magnitude, -1), 1)},
                                 static_cast<int64_t>(Numeric::clz)});
  const Divisor prepared{magnitude, code.make({Op::reciprocal, Kind::word, {magnitude}}),
                         code.make(Op::sub, code.constant(63), zeros), sign};
  close_preheader(function, loop, code.block());
  return prepared;
}

Value divide_by(Appender& code, const Inst& division, const Divisor& divisor) {
  const Value dividend = division.args[0];
  const Value scaled =
      code.make(Op::add, code.make(Op::mul_high, dividend, divisor.multiplier), dividend);
  // Later divisions would otherwise lose what is known of the sign.
  const auto with_sign = [&](Value value) {
    return division.nonnegative ? code.make({Op::pin, Kind::word, {value, value}, 1}) : value;
  };
  const Value rounded_down = code.make(Op::sar, scaled, divisor.shift);
  const Value quotient = division.nonnegative
                             ? with_sign(rounded_down)
                             : code.make(Op::sub, rounded_down, code.make(Op::sar, dividend, 63));
  if (division.op == Op::rem)
    return with_sign(code.make(Op::sub, dividend, code.make(Op::mul, quotient, divisor.magnitude)));
  return code.make(Op::sub, code.make(Op::bit_xor, quotient, divisor.sign), divisor.sign);
}

// The outermost loop around a division in which its divisor is fixed, if that repays a reciprocal.
const Loop* choose_loop(const Function& function, const Loops& loops, const Inst& division) {
  const Loop* chosen = nullptr;
  uint32_t index = loops.forest().loop_of(division.block);
  for (int left = 0; left < max_loops_left && index != no_index &&
                     !loops.all()[index].contains(function[division.args[1]].block);
       ++left) {
    chosen = &loops.all()[index];
    index = chosen->shape.parent;
  }
  return chosen != nullptr && function[division.block].frequency >=
                                  least_divisions * function[chosen->preheader].frequency
             ? chosen
             : nullptr;
}

}  // namespace

int64_t reciprocal_of(uint64_t magnitude) {
  const int bits = static_cast<int>(std::bit_width((magnitude - 1) | 1));
  return magnitude == 0 ? 0
                        : static_cast<int64_t>(
                              (static_cast<unsigned __int128>(1) << (63 + bits)) / magnitude + 1);
}

bool multiply_by_reciprocals(Function& function, const Environment& environment) {
  std::vector<Value> divisions;
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      if (const Inst& inst = function[value];
          (inst.op == Op::div || inst.op == Op::rem) && !function.is_constant(inst.args[1]))
        divisions.push_back(value);
  if (divisions.empty())
    return false;
  const Loops loops(function);
  std::map<std::pair<const Loop*, Value>, Divisor> divisors;
  std::unordered_map<uint32_t, const Divisor*> chosen;
  for (const Value value : divisions) {
    if (const Loop* loop = choose_loop(function, loops, function[value])) {
      const auto [entry, added] = divisors.try_emplace({loop, function[value].args[1]});
      if (added)
        entry->second = prepare_divisor(function, environment, *loop, function[value]);
      chosen[value] = &entry->second;
    }
  }
  if (chosen.empty())
    return false;
  for (const BlockId block : function.blocks()) {
    Appender code(function, block);
    for (const Value value : std::exchange(function[block].insts, {})) {
      if (const auto found = chosen.find(value); found != chosen.end())
        function.replace(value, divide_by(code, function[value], *found->second));
      else
        code.adopt(value);
    }
  }
  function.apply_replacements();
  return true;
}

}  // namespace briljit::jit
