// Runs loops over consecutive cells several lanes at a time. Each lane does the same operations in
// the same order, and only integer reductions are regrouped, so results are bit-identical.
//
// The vector body first loads and computes everything, and tests whether any lane would fail a
// check, find an uninitialized cell or leave the loop. Only then does it store. It can therefore
// hand any iterations back to the scalar loop, which does what they really do.
//
// A long formula is one chain of dependent operations, longer than the processor can look ahead.
// Its loop does two *groups* of lanes at a time, with the instructions of independent chains
// alternating.
#include "jit/passes/lane_writer.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_vector_body = 1000;
constexpr int long_formula = 32;  // Operations on floats.

using Reduction = VectorPlan::Reduction;

int count_groups(const Function& function, const Loop& loop, const VectorPlan& plan) {
  int64_t operations = 0;
  for (const BlockId block : plan.blocks)
    operations += std::ranges::count_if(function[block].insts, [&](Value value) {
      return is_float_arithmetic(function[value].op);
    });
  return operations >= long_formula && plan.reductions.empty() &&
                 loop.expected_trips(function) >= least_vector_trips * plan.lanes
             ? 2
             : 1;
}

// Puts each instruction as late as the longest chain of its users allows, so that independent
// chains alternate. They only load and compute.
void interleave(const Function& function, std::vector<Value>& insts) {
  std::unordered_map<uint32_t, int> chain;
  for (auto at = insts.rbegin(); at != insts.rend(); ++at)
    for (const Value arg : function[*at].args)
      chain[arg] = std::max(chain[*at] + 1, chain[arg]);
  std::ranges::stable_sort(insts, std::greater(), [&](Value value) { return chain[value]; });
}

class Vectorizer {
 public:
  Vectorizer(Function& function, Loop& loop, VectorPlan& plan)
      : function_(function),
        loop_(loop),
        plan_(plan),
        phis_(function[loop.header].phis),
        width_(plan.lanes * count_groups(function, loop, plan)),
        wide_(function, loop, plan.induction, width_, plan.bounds),
        writers_(width_ / plan.lanes, LaneWriter(function, loop, plan, wide_)) {}

  void run() {
    test_overlaps();
    std::vector<Value> wide_phis;
    for (const Value phi : phis_)
      wide_phis.push_back(begin(phi));
    for (LaneWriter& writer : writers_)
      for (const BlockId block : plan_.blocks)
        for (const Value value : function_[block].insts)
          prepare(writer, value);
    if (writers_.size() > 1)
      interleave(function_, function_[wide_.body().block()].insts);
    std::vector<Value> next;
    for (size_t i = 0; i < phis_.size(); ++i)
      next.push_back(plan_.reductions.contains(phis_[i]) ? accumulate(phis_[i], wide_phis[i])
                                                         : Value());
    Value suspects = writer_.suspects();
    if (suspects.valid() && writers_.size() > 1)
      suspects = writer_.make(Op::bit_or, suspects, writers_[1].suspects());
    const BlockId bail_out = suspects.valid() ? function_.add_block() : BlockId();
    if (suspects.valid())
      wide_.body().require({Cond::no, suspects, suspects}, bail_out);
    for (const Value value : plan_.accesses)
      if (function_[value].op == Op::store)
        for (LaneWriter& writer : writers_)
          writer.store(function_[value]);
    Appender& setup = wide_.setup();
    for (size_t i = 0; i < phis_.size(); ++i)
      if (!next[i].valid())
        next[i] =
            wide_.body().make(Op::add, wide_phis[i],
                              setup.make(Op::mul, plan_.induction.stride(setup, phis_[i]), width_));
    wide_.finish(next, bail_out, [&](Appender& code, size_t phi, Value value) {
      return function_[value].kind == Kind::vector ? reduce(code, phis_[phi], value) : value;
    });
  }

 private:
  Value begin(Value phi) {
    const Value initial = loop_.initial(function_, phi);
    const auto reduction = plan_.reductions.find(phi);
    if (reduction == plan_.reductions.end()) {
      const Value counter = wide_.add_phi(Kind::word, initial);
      writer_.define_scalar(phi, counter);
      if (Appender& setup = wide_.setup(); writers_.size() > 1) {
        const Value ahead = setup.make(Op::mul, plan_.induction.stride(setup, phi), plan_.lanes);
        writers_[1].define_scalar(phi, wide_.body().make(Op::add, counter, ahead));
      }
      return counter;
    }
    // The other kinds are not changed by taking the initial value in every lane.
    const bool starts_empty =
        reduction->second == Reduction::sum || reduction->second == Reduction::parity;
    const Value lanes =
        wide_.add_phi(Kind::vector, starts_empty ? writer_.splat(0) : writer_.vector(initial));
    writer_.define_vector(phi, plan_.lane_bytes == 1 ? writer_.splat(0) : lanes);
    return lanes;
  }

  // Everything that can load, or can raise a suspicion, must be written before the first store.
  void prepare(LaneWriter& writer, Value value) {
    const Inst& inst = function_[value];
    const auto suspect_pattern = [&](Value lanes) {
      writer.suspect(inst.block,
                     inst.shape == Shape::boolean
                         ? writer.compare(Cond::above, lanes, writer.splat(1))
                         : writer.compare(Cond::eq, lanes, writer.splat(heap::uninitialized)));
    };
    if (inst.op == Op::load || inst.op == Op::store)
      writer.vector(inst.op == Op::load ? value : inst.args[2]);
    if (inst.checked || inst.op == Op::note_pattern)
      suspect_pattern(writer.vector(inst.checked ? value : inst.args[2]));
    if ((inst.op == Op::check || inst.op == Op::guard) && plan_.tests_lanes(inst))
      writer.suspect(inst.block, writer.mask({negated(inst.cond), inst.args[0], inst.args[1]}));
    if (inst.op != Op::branch || inst.block == loop_.latch)
      return;
    const Edges& succs = function_[inst.block].succs;
    const bool stays = loop_.contains(succs[0]);
    const Value other_way =
        writer.mask({stays ? negated(inst.cond) : inst.cond, inst.args[0], inst.args[1]});
    if (!stays || !loop_.contains(succs[1]))
      writer.suspect(inst.block, other_way);
  }

  Value accumulate(Value phi, Value total) {
    const Value next = writer_.vector(loop_.next(function_, phi));
    if (plan_.lane_bytes == 8)
      return next;
    return wide_.body().make(
        {Op::add, Kind::vector, {total, wide_.body().make({Op::sum_bytes, Kind::vector, {next}})}});
  }

  Value reduce(Appender& code, Value phi, Value lanes) {
    const Reduction kind = plan_.reductions.at(phi);
    const Op op = kind == Reduction::sum   ? Op::add
                  : kind == Reduction::all ? Op::bit_and
                  : kind == Reduction::any ? Op::bit_or
                                           : Op::bit_xor;
    Value result = loop_.initial(function_, phi);
    for (int i = 0; i < plan_.lanes * plan_.lane_bytes / 8; ++i) {
      const Value lane = code.make({Op::lane, Kind::word, {lanes}, i});
      if (kind == Reduction::least || kind == Reduction::greatest)
        result = code.select({kind == Reduction::least ? Cond::lt : Cond::gt, lane, result}, lane,
                             result);
      else
        result = code.make(op, result, lane);
    }
    return result;
  }

  // Grouping iterations is safe unless a store comes before another access of the same cell in the
  // original order, and no longer does.
  void test_overlaps() {
    Appender& code = wide_.setup();
    Induction& induction = plan_.induction;
    const auto address = [&](const Inst& access) {
      const Value offset =
          code.make(Op::mul, induction.start(code, access.args[1]), access.scale());
      return code.make(Op::add, code.make(Op::add, access.args[0], offset), access.number);
    };
    for (size_t i = 0; i < plan_.accesses.size(); ++i) {
      for (size_t k = 0; k < plan_.accesses.size(); ++k) {
        const Inst& store = function_[plan_.accesses[i]];
        const Inst& other = function_[plan_.accesses[k]];
        if (store.op != Op::store || store.shape != other.shape ||
            (other.op == Op::store && k >= i))
          continue;
        const int64_t stride = induction.constant_stride(store.args[1]).value_or(1);
        if (induction.constant_stride(other.args[1]) != stride) {
          code.require({Cond::ne, store.args[0], other.args[0]}, wide_.skip());
          continue;
        }
        const int64_t nearest = k < i ? store.scale() : 0;
        const Value ahead =
            code.make(Op::mul, code.make(Op::sub, address(store), address(other)), stride);
        code.require({Cond::above_eq, code.make(Op::add, ahead, -nearest),
                      code.constant(int64_t{store.scale()} * width_ - nearest)},
                     wide_.skip());
      }
    }
  }

  Function& function_;
  Loop& loop_;
  VectorPlan& plan_;
  const std::vector<Value> phis_;
  const int width_;  // The lanes of all groups.
  WideLoop wide_;
  std::vector<LaneWriter> writers_;  // One for each group.
  LaneWriter& writer_ = writers_[0];
};

}  // namespace

bool vectorize_loops(Function& function, const Environment& environment) {
  const Loops loops(function);
  bool changed = false;
  for (Loop& loop : loops.hot_innermost(function, max_vector_body)) {
    for (const uint8_t lane_bytes : {1, 8}) {
      VectorPlan plan(function, environment, loops.graph(), loop, lane_bytes);
      if (!plan.is_worthwhile())
        continue;
      Vectorizer(function, loop, plan).run();
      changed = true;
      break;
    }
  }
  return changed;
}

}  // namespace briljit::jit
