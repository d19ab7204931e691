// The allocator alone, on hand-made functions and a machine with few registers.
#include <gtest/gtest.h>

#include <random>

#include "jit/regalloc/assignment.h"

namespace briljit::jit {
namespace {

class RegisterAllocation : public ::testing::Test {
 protected:
  Value add(Op op, Arguments args = {}, int64_t number = 0) {
    const bool gives = op != Op::call && op != Op::ret && op != Op::poke_context;
    return function.append(block, {op, gives ? Kind::word : Kind::none, std::move(args), number});
  }
  Value fresh() { return add(Op::peek_context); }
  void use(Value value) { add(Op::poke_context, {value}); }

  // check_assignment() aborts if any operand is not where it is said to be.
  Assignment allocate(uint32_t registers) {
    RegisterRules rules = target::register_rules();
    rules.allocatable = 0;
    for (uint32_t i = 0; i < registers; ++i)
      rules.allocatable |= bit(rules.arguments[i]);
    rules.finds_dead_places = true;
    split_critical_edges(function);
    const Cfg cfg(function);
    estimate_frequencies(function, cfg);
    Assignment assignment = allocate_registers(function, cfg, rules);
    check_assignment(function, cfg, rules, assignment);
    return assignment;
  }

  static size_t spills_in(const Assignment& assignment, BlockId block) {
    return std::ranges::count(assignment.blocks[block], Action::Type::spill, &Action::type);
  }

  Function function;
  BlockId block = function.add_block();
};

TEST_F(RegisterAllocation, WhatFitsNeedsNoFrame) {
  add(Op::ret, {add(Op::add, {fresh(), add(Op::mul, {fresh(), fresh()})})});
  const Assignment assignment = allocate(4);
  EXPECT_EQ(assignment.slot_bytes, 0);
  EXPECT_FALSE(assignment.framed[block]);
}

TEST_F(RegisterAllocation, ValuesThatAreNeverLiveTogetherShareASlot) {
  for (int i = 0; i < 5; ++i) {
    const Value value = fresh();
    add(Op::call);
    use(value);
  }
  add(Op::ret);
  const Assignment assignment = allocate(4);
  EXPECT_EQ(assignment.slot_bytes, 8);
  EXPECT_EQ(spills_in(assignment, block), 5);
}

TEST_F(RegisterAllocation, ALoopKeepsItsOwnValuesInRegisters) {
  std::vector<Value> outer(10);
  std::ranges::generate(outer, [&] { return fresh(); });
  const BlockId loop = function.add_block();
  const BlockId exit = function.add_block();
  function.end_with_jump(std::exchange(block, loop), loop);
  const Value counter = function.add_phi(loop, Kind::word, {outer[0]});
  const Value next = add(Op::add, {counter, outer[1]});
  function[counter].args.push_back(next);
  function.end_with_branch(loop, {Cond::lt, next, outer[2]}, loop, exit, odds::likely);
  block = exit;
  for (const Value value : outer)
    use(value);
  add(Op::ret);
  const Assignment assignment = allocate(5);
  EXPECT_EQ(spills_in(assignment, loop), 0);
  for (const Action& action : assignment.blocks[loop]) {
    EXPECT_EQ(action.type, Action::Type::run);
    for (uint32_t i = 0; i < action.count; ++i)
      EXPECT_TRUE(assignment.operands[action.first + i].reg.valid());
  }
}

// `later` is in a register at the helper, and the slot that it will get still holds `earlier`.
TEST_F(RegisterAllocation, ASlotIsDeadUntilItsNextValueIsStored) {
  const Value earlier = fresh();
  const Value first_call = add(Op::call);
  use(earlier);
  const Value later = fresh();
  const Value helper = add(Op::helper);
  add(Op::call);
  use(later);
  add(Op::ret);
  const Assignment assignment = allocate(4);
  ASSERT_EQ(assignment.slot_bytes, 8);
  EXPECT_FALSE(assignment.dead_places.at(first_call).has_word(0));
  EXPECT_TRUE(assignment.dead_places.at(helper).has_word(0));
  EXPECT_EQ(std::popcount(~assignment.dead_places.at(helper).registers), 1);
}

TEST_F(RegisterAllocation, RandomCodeUnderPressurePassesTheChecker) {
  std::mt19937 random(1);
  std::vector<Value> values{fresh(), fresh()};
  const auto any = [&] { return values[random() % values.size()]; };
  for (int diamond = 0; diamond < 40; ++diamond) {
    const BlockId arms[] = {function.add_block(), function.add_block()};
    const BlockId merge = function.add_block();
    function.end_with_branch(block, {Cond::lt, any(), any()}, arms[0], arms[1], odds::fair);
    Arguments results;
    for (const BlockId arm : arms) {
      block = arm;
      if (random() % 4 == 0)
        add(Op::call, {any(), any()});
      results.push_back(add(Op::sub, {any(), any()}));
      function.end_with_jump(arm, merge);
    }
    block = merge;
    values.push_back(function.add_phi(merge, Kind::word, results));
    values.push_back(function.add_phi(merge, Kind::word, {any(), values[0]}));
    function[values.back()].args[0] = values[random() % (values.size() - 2)];
  }
  for (const Value value : values)
    use(value);
  add(Op::ret);
  EXPECT_GT(allocate(5).slot_bytes, 8 * 60);
}

TEST(Verifier, WantsEachHoldOnAWorkerToBeLetGo) {
  Function function;
  const BlockId first = function.add_block();
  const BlockId second = function.add_block();
  const Value held = function.append(first, {Op::peek_context, Kind::word});
  function.end_with_jump(first, second);
  const Value last = function.append(second, {Op::ret});
  function[held].holds_worker = true;
  EXPECT_EQ(verify(function), "");
  function.terminator(first).holds_worker = true;
  EXPECT_NE(verify(function).find("without letting go"), std::string::npos);
  function[last].holds_worker = true;
  EXPECT_NE(verify(function).find("while it holds its worker"), std::string::npos);
}

}  // namespace
}  // namespace briljit::jit
