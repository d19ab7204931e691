// Runs element-wise loops over consecutive cells several lanes at a time. Each lane does the same
// operations in the same order, and only integer sums are regrouped, so results are bit-identical.
//
// The vector body loads everything, tests for uninitialized cells, and only then stores. It can
// therefore hand any iteration back to the scalar loop, which reports the error.
#include <algorithm>

#include "jit/passes/passes.h"
#include "jit/passes/wide_loop.h"

namespace briljit::jit {
namespace {

constexpr size_t max_vector_body = 80;
constexpr size_t max_overlap_tests = 16;
constexpr double least_vector_trips = 10;

class Vectorizer {
 public:
  Vectorizer(Function& function, Loop& loop, int lanes)
      : function_(function),
        loop_(loop),
        induction_(function, loop),
        block_(function[loop.header]),
        lanes_(lanes) {}

  bool is_possible() {
    if (!WideLoop::find_counter(function_, loop_, induction_).valid())
      return false;
    size_t stores = 0;
    for (const Value value : block_.insts) {
      const Inst& inst = function_[value];
      if (is_plain_access(inst.op)) {
        if ((inst.shape != Shape::word && inst.shape != Shape::real) ||
            !induction_.is_invariant(inst.args[0]) ||
            induction_.constant_stride(inst.args[1]) != 1 ||
            (inst.op != Op::load && !has_lanes(inst.args[2])))
          return false;
        if (inst.op != Op::note_pattern)
          accesses_.push_back(value);
        stores += inst.op == Op::store ? 1 : 0;
      } else if (inst.is_kept() && inst.op != Op::branch) {
        return false;
      }
    }
    return !accesses_.empty() && stores * accesses_.size() <= 2 * max_overlap_tests &&
           std::all_of(block_.phis.begin(), block_.phis.end(), [&](Value phi) {
             return induction_.is_affine(phi) || is_sum(phi, loop_.next(function_, phi));
           });
  }

  void run() {
    wide_.emplace(function_, loop_, induction_, lanes_);
    Appender& body = wide_->body();
    test_overlaps();
    for (const Value phi : block_.phis) {
      if (induction_.is_affine(phi))
        scalars_[phi] = wide_->add_phi(Kind::word, loop_.initial(function_, phi));
      else
        vectors_[phi] = wide_->add_phi(Kind::vector, vector(body.constant(0)));
    }
    Value suspects;
    for (const Value value : block_.insts) {
      const Inst& inst = function_[value];
      if (inst.op == Op::load)
        vector(value);
      if (!inst.checked && inst.op != Op::note_pattern)
        continue;
      const Value mask = body.make({Op::match_lanes,
                                    Kind::vector,
                                    {vector(inst.checked ? value : inst.args[2])},
                                    heap::uninitialized});
      suspects = suspects.valid() && suspects != mask
                     ? body.make({Op::bit_or, Kind::vector, {suspects, mask}})
                     : mask;
    }
    const BlockId bail_out = suspects.valid() ? function_.add_block() : BlockId();
    if (suspects.valid())
      body.require({Cond::no, suspects, suspects}, bail_out);
    for (const Value value : accesses_) {
      Inst store = function_[value];
      if (store.op != Op::store)
        continue;
      store.args = {store.args[0], scalar(store.args[1]), vector(store.args[2])};
      body.make(std::move(store));
    }
    std::vector<Value> next;
    for (const Value phi : block_.phis) {
      if (induction_.is_affine(phi))
        next.push_back(body.make(
            Op::add, scalars_[phi],
            wide_->setup().make(Op::mul, induction_.stride(wide_->setup(), phi), lanes_)));
      else
        next.push_back(vector(loop_.next(function_, phi)));
    }
    wide_->finish(next, bail_out, [&](Appender& code, size_t phi, Value value) {
      if (function_[value].kind != Kind::vector)
        return value;
      return code.make(Op::add, loop_.initial(function_, block_.phis[phi]),
                       code.make({Op::sum_lanes, Kind::word, {value}}));
    });
  }

 private:
  // Whether the value can be computed for all lanes without regard to earlier iterations.
  bool has_lanes(Value value) {
    if (induction_.is_invariant(value) || induction_.constant_stride(value))
      return true;
    const auto [entry, added] = has_lanes_.try_emplace(value, false);
    const Inst& inst = function_[value];
    const bool arithmetic = is_linear(inst.op) || is_float_arithmetic(inst.op);
    if (added)
      entry->second =
          inst.op == Op::load || (arithmetic && has_lanes(inst.args[0]) && has_lanes(inst.args[1]));
    return entry->second;
  }

  bool is_sum(Value phi, Value value) {
    const Inst& inst = function_[value];
    if (value == phi || induction_.is_invariant(value) ||
        (inst.op != Op::add && inst.op != Op::sub))
      return value == phi && inst.kind == Kind::word;
    return has_lanes(inst.args[1])
               ? is_sum(phi, inst.args[0])
               : inst.op == Op::add && has_lanes(inst.args[0]) && is_sum(phi, inst.args[1]);
  }

  // Grouping iterations is safe unless a store comes before another access of the same cell in the
  // original order, and no longer does.
  void test_overlaps() {
    Appender& code = wide_->setup();
    const auto address = [&](const Inst& access) {
      return code.make(Op::add,
                       code.make(Op::add, access.args[0],
                                 code.make(Op::mul, induction_.start(code, access.args[1]), 8)),
                       access.number);
    };
    const int64_t bytes = int64_t{8} * lanes_;
    for (size_t i = 0; i < accesses_.size(); ++i) {
      for (size_t k = 0; k < accesses_.size(); ++k) {
        const Inst& store = function_[accesses_[i]];
        const Inst& other = function_[accesses_[k]];
        if (store.op != Op::store || store.shape != other.shape ||
            (other.op == Op::store && k >= i))
          continue;
        const int64_t nearest = k < i ? 8 : 0;
        const Value ahead = code.make(Op::sub, address(store), address(other));
        code.require(
            {Cond::above_eq, code.make(Op::add, ahead, -nearest), code.constant(bytes - nearest)},
            wide_->skip());
      }
    }
  }

  // An affine value in the first lane.
  Value scalar(Value value) {
    if (induction_.is_invariant(value))
      return value;
    Value& known = scalars_[value];
    if (!known.valid()) {
      const Value left = scalar(function_[value].args[0]);
      known = wide_->body().make(function_[value].op, left, scalar(function_[value].args[1]));
    }
    return known;
  }

  Value vector(Value value) {
    Value& known = vectors_[value];
    if (known.valid())
      return known;
    Appender& body = wide_->body();
    if (induction_.is_invariant(value))
      return known = wide_->setup().make({Op::broadcast, Kind::vector, {value}});
    if (const auto stride = induction_.constant_stride(value)) {
      const Value first = body.make({Op::broadcast, Kind::vector, {scalar(value)}});
      return known =
                 body.make({Op::add,
                            Kind::vector,
                            {first, wide_->setup().make({Op::ramp, Kind::vector, {}, *stride})}});
    }
    Inst inst = function_[value];
    if (inst.op == Op::load)
      inst.args[1] = scalar(inst.args[1]);
    else
      inst.args = {vector(inst.args[0]), vector(inst.args[1])};
    inst.kind = Kind::vector;
    inst.checked = false;
    return known = body.make(std::move(inst));
  }

  Function& function_;
  Loop& loop_;
  Induction induction_;
  const Block& block_;
  int lanes_;
  std::optional<WideLoop> wide_;
  std::vector<Value> accesses_;
  std::unordered_map<uint32_t, bool> has_lanes_;
  std::unordered_map<uint32_t, Value> scalars_, vectors_;
};

}  // namespace

bool vectorize_loops(Function& function, int lanes) {
  const Loops loops(function);
  bool changed = false;
  for (Loop& loop : loops.hot_innermost(function, max_vector_body)) {
    if (Vectorizer vectorizer(function, loop, lanes);
        loop.expected_trips(function) >= least_vector_trips && vectorizer.is_possible()) {
      vectorizer.run();
      changed = true;
    }
  }
  return changed;
}

}  // namespace briljit::jit
