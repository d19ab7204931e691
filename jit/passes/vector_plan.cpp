#include "jit/passes/vector_plan.h"

#include <algorithm>
#include <bit>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_overlap_tests = 40;
constexpr double least_searching_trips = 24;
// Lanes run both arms of every branch, and each instruction costs about this many scalar ones.
constexpr double vector_cost = 1.3;

}  // namespace

VectorPlan::VectorPlan(Function& function, const Environment& environment, const Graph& graph,
                       const Loop& loop, uint8_t lane_bytes)
    : lane_bytes(lane_bytes),
      lanes(target::vector_bytes(environment.options.isa) / lane_bytes),
      induction(function, loop),
      blocks(loop.blocks()),
      function_(function),
      environment_(environment),
      graph_(graph),
      loop_(loop) {}

bool VectorPlan::is_worthwhile() {
  if ((loop_.effects & ~(effect::reads | effect::writes)) != 0 ||
      !WideLoop::find_counter(function_, loop_, induction).valid())
    return false;
  for (const BlockId block : blocks) {
    for (const BlockId succ : function_[block].succs) {
      has_side_exits_ |= block != loop_.latch && !loop_.contains(succ);
      // A cycle with several entries is not a loop of its own.
      if (succ != loop_.header && loop_.contains(succ) &&
          loop_.forest->rank(succ) <= loop_.forest->rank(block))
        return false;
    }
  }
  const double trips = loop_.expected_trips(function_);
  if (trips < std::max(has_side_exits_ ? least_searching_trips : least_vector_trips, 1.5 * lanes) ||
      !repays())
    return false;
  for (const BlockId block : blocks)
    for (const Value value : function_[block].insts)
      if (is_plain_access(function_[value].op) ? !allows_access(value) : !allows(function_[value]))
        return false;
  const auto is_store = [&](Value access) { return function_[access].op == Op::store; };
  const auto leader = std::find_if(accesses.begin(), accesses.end(), is_store);
  if (accesses.empty() ||
      std::count_if(accesses.begin(), accesses.end(), is_store) * accesses.size() >
          max_overlap_tests)
    return false;
  direction =
      induction.constant_stride(function_[leader == accesses.end() ? accesses[0] : *leader].args[1])
          .value_or(1);
  const auto can_turn = [&](Value access) {
    return induction.constant_stride(function_[access].args[1]) == direction ||
           supports(Op::reverse_lanes);
  };
  const std::vector<Value>& phis = function_[loop_.header].phis;
  return std::all_of(accesses.begin(), accesses.end(), can_turn) &&
         std::all_of(phis.begin(), phis.end(),
                     [&](Value phi) { return induction.is_affine(phi) || allows_reduction(phi); });
}

bool VectorPlan::repays() const {
  double all = 0;
  double usual = 0;
  for (const BlockId block : blocks) {
    all += static_cast<double>(function_.size_of(block));
    usual += static_cast<double>(function_.size_of(block)) * function_[block].frequency /
             function_[loop_.header].frequency;
  }
  return vector_cost * all < usual * lanes;
}

bool VectorPlan::tests_lanes(const Inst& check) {
  const int64_t stride = induction.constant_stride(check.args[0]).value_or(0);
  return check.cond != Cond::below || !induction.is_invariant(check.args[1]) ||
         (stride != 1 && stride != -1);
}

bool VectorPlan::allows(const Inst& inst) {
  if (inst.op == Op::check || inst.op == Op::guard) {
    if (tests_lanes(inst))
      return has_lanes(inst.condition());
    bounds.push_back({inst.args[0], [limit = inst.args[1]](Appender& /*code*/) { return limit; }});
    return true;
  }
  // Lanes run loads that their iteration would not, which is unsafe if the cells may be of another
  // type.
  if (inst.op == Op::branch)
    return inst.block == loop_.latch ||
           (function_[inst.args[0]].op != Op::cell_type && has_lanes(inst.condition()));
  return !inst.is_kept() || inst.op == Op::jump;
}

bool VectorPlan::allows_access(Value value) {
  const Inst& inst = function_[value];
  const int64_t stride = induction.constant_stride(inst.args[1]).value_or(0);
  const Inst& base = function_[inst.args[0]];
  if (word_count(inst.shape) != 1 || inst.shape == Shape::tag ||
      !induction.is_invariant(inst.args[0]) || base.op != Op::cells ||
      (stride != 1 && stride != -1) || !supports(Op::load, Cond::eq, inst.shape) ||
      (lane_bytes == 1 && inst.shape != Shape::boolean))
    return false;
  // An invariant bool has the right value in its low byte, whatever its range is known to be.
  if (inst.op != Op::load && !induction.is_invariant(inst.args[2]) && !has_lanes(inst.args[2]))
    return false;
  if (inst.checked && inst.shape == Shape::boolean && !supports(Op::compare, Cond::gt))
    return false;
  if (inst.op == Op::note_pattern)
    return true;
  // A lane that is not to store writes back what was there. Another thread could tell, unless this
  // one has touched the cell anyway, which would already be a race with any thread that writes it.
  const auto touches_cell = [&](Value other) {
    return !is_conditional(function_[other].block) && function_[other].args[0] == inst.args[0] &&
           function_[other].args[1] == inst.args[1];
  };
  if (inst.op == Op::store && is_conditional(inst.block) && !environment_.module.spawned.empty() &&
      std::none_of(accesses.begin(), accesses.end(), touches_cell))
    return false;
  accesses.push_back(value);
  // What keeps such an access within bounds may be a branch, which lanes do not obey.
  if (has_side_exits_ || is_conditional(inst.block))
    bounds.push_back(
        {inst.args[1],
         [reference = base.args[0], cells = inst.args[0], shape = inst.shape](Appender& code) {
           return code.make(
               {.op = Op::length, .kind = Kind::word, .args = {reference, cells}, .shape = shape});
         }});
  return true;
}

std::optional<bool> VectorPlan::picks_greater(const Inst& select) {
  const bool keeps_left = select.args[2] == select.args[0] && select.args[3] == select.args[1];
  if (!orders_signed(select.cond) ||
      (!keeps_left && (select.args[2] != select.args[1] || select.args[3] != select.args[0])))
    return std::nullopt;
  return keeps_left == (select.cond == Cond::gt || select.cond == Cond::ge);
}

// How an instruction takes a `partial` result further. It `merges` if it only chooses among them.
std::optional<VectorPlan::Reduction> VectorPlan::reduction_step(
    const Inst& inst, const std::unordered_set<uint32_t>& partial, bool& merges) const {
  const auto count = static_cast<size_t>(std::count_if(
      inst.args.begin(), inst.args.end(), [&](Value arg) { return partial.contains(arg); }));
  merges = (inst.op == Op::phi && count == inst.args.size()) ||
           (inst.op == Op::select && count == 2 && partial.contains(inst.args[2]) &&
            partial.contains(inst.args[3]));
  if (inst.op == Op::select && count == 2 && picks_greater(inst))
    return picks_greater(inst) == true ? Reduction::greatest : Reduction::least;
  if (count != 1)
    return std::nullopt;
  if (inst.op == Op::add || (inst.op == Op::sub && partial.contains(inst.args[0])))
    return Reduction::sum;
  return inst.op == Op::bit_and   ? Reduction::all
         : inst.op == Op::bit_or  ? Reduction::any
         : inst.op == Op::bit_xor ? std::optional(Reduction::parity)
                                  : std::nullopt;
}

bool VectorPlan::allows_reduction(Value phi) {
  std::unordered_set<uint32_t> partial{phi};
  std::optional<Reduction> kind;
  for (const BlockId block : blocks) {
    for (const auto* list : {&function_[block].phis, &function_[block].insts}) {
      for (const Value value : *list) {
        const Inst& inst = function_[value];
        // A guard's state is the scalar loop's business.
        if ((inst.op == Op::phi && block == loop_.header) ||
            std::none_of(inst.args.begin(), inst.args.begin() + inst.operand_count(),
                         [&](Value arg) { return partial.contains(arg); }))
          continue;
        bool merges = false;
        const std::optional<Reduction> step = reduction_step(inst, partial, merges);
        if (!merges && (!step || step != kind.value_or(*step)))
          return false;
        kind = merges ? kind : step;
        partial.insert(value);
      }
    }
  }
  const Value next = loop_.next(function_, phi);
  const std::vector<Value>& phis = function_[loop_.header].phis;
  if (!kind || function_[phi].kind != Kind::word ||
      std::any_of(phis.begin(), phis.end(), [&](Value other) {
        return partial.contains(loop_.next(function_, other)) != (other == phi);
      }))
    return false;
  // Byte lanes hold only what one iteration adds.
  has_lanes_[phi] = true;
  ranges_[phi] = {0, 0};
  reductions[phi] = *kind;
  return has_lanes(next) &&
         (lane_bytes == 8 || (kind == Reduction::sum && range(next).nonnegative()));
}

bool VectorPlan::supports(Op op, Cond cond, Shape shape) const {
  return target::has_vector_form(
      environment_.options.isa,
      {.op = op, .kind = Kind::vector, .cond = cond, .shape = shape, .bytes = lane_bytes});
}

bool VectorPlan::has_lanes(Condition condition) {
  const bool orders =
      compares_words(condition.cond) && condition.cond != Cond::eq && condition.cond != Cond::ne;
  return (!orders || supports(Op::compare, Cond::gt)) && has_lanes(condition.left) &&
         has_lanes(condition.right);
}

// Whether the value can be computed for all lanes without regard to earlier iterations.
bool VectorPlan::has_lanes(Value value) {
  if (const auto known = has_lanes_.find(value); known != has_lanes_.end())
    return known->second;
  const bool is_simple = induction.is_invariant(value) || induction.constant_stride(value);
  const bool possible = is_simple || can_compute(function_[value]);
  return has_lanes_[value] =
             possible && (lane_bytes == 8 || (function_[value].kind == Kind::word &&
                                              range(value).within(INT8_MIN, INT8_MAX)));
}

bool VectorPlan::can_compute(const Inst& inst) {
  const auto all_have_lanes = [&] {
    return std::all_of(inst.args.begin(), inst.args.end(),
                       [&](Value arg) { return has_lanes(arg); });
  };
  const std::optional<int64_t> number =
      inst.args.size() == 2 ? function_.constant_of(inst.args[1]) : std::nullopt;
  switch (inst.op) {
    case Op::load:
      return true;
    case Op::phi:
      return inst.block != loop_.header && all_have_lanes();
    case Op::compare:
    case Op::select:
      return has_lanes(inst.condition()) && all_have_lanes();
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return number && supports(inst.op) && has_lanes(inst.args[0]);
    case Op::div:
    case Op::rem:
      return number.value_or(0) > 1 &&
             (number < INT32_MAX || std::has_single_bit(static_cast<uint64_t>(*number))) &&
             supports(Op::sar) && has_lanes(inst.args[0]);
    case Op::numeric: {
      // LaneWriter counts trailing zeros as set bits.
      const Numeric made = inst.numeric() == Numeric::ctz ? Numeric::popcount : inst.numeric();
      return target::has_vector_form(
                 environment_.options.isa,
                 {.op = inst.op, .number = static_cast<int64_t>(made), .bytes = lane_bytes}) &&
             all_have_lanes();
    }
    case Op::add:
    case Op::sub:
    case Op::mul:
    case Op::bit_and:
    case Op::bit_or:
    case Op::bit_xor:
      return supports(inst.op) && all_have_lanes();
    default:
      return (is_float_arithmetic(inst.op) || inst.op == Op::cast) && all_have_lanes();
  }
}

Range VectorPlan::range(Value value) {
  const Inst& inst = function_[value];
  if (inst.op == Op::constant)
    return {inst.number, inst.number};
  if (const auto known = ranges_.find(value); known != ranges_.end())
    return known->second;
  Range result = range_of_result(inst, {}, {});
  if (induction.is_invariant(value) || (inst.op == Op::phi && inst.block == loop_.header))
    return result;
  if (inst.op == Op::phi || inst.op == Op::select) {
    result = range(inst.args.back());
    for (size_t i = inst.op == Op::select ? 2 : 0; i < inst.args.size(); ++i)
      result = hull(result, range(inst.args[i]));
  } else if (is_word_arithmetic(inst.op)) {
    result = range_of_result(inst, range(inst.args[0]), range(inst.args[1]));
  }
  return ranges_[value] = result;
}

}  // namespace briljit::jit
