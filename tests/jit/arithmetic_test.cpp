// Ranges and division by constants, against the arithmetic that they stand for.
#include <gtest/gtest.h>

#include <random>

#include "jit/ir/folder.h"

namespace briljit::jit {
namespace {

std::vector<int64_t> awkward_numbers() {
  std::vector<int64_t> numbers{0, 3, 7, 10, 641, 1000, 1'000'000'007, 2'147'483'647, 6'700'417};
  for (int bit = 0; bit < 64; ++bit)
    for (const uint64_t step : {-1, 0, 1})
      numbers.push_back(static_cast<int64_t>((uint64_t{1} << bit) + step));
  for (size_t i = numbers.size(); i-- > 0;)
    numbers.push_back(static_cast<int64_t>(-static_cast<uint64_t>(numbers[i])));
  return numbers;
}

// Builds an expression of one unknown with a given range, and evaluates it by folding.
class Expression final : public Folder {
 public:
  Expression(Function& function, Range known)
      : Folder(function),
        unknown(function.create({}, {Op::parameter, Kind::word})),
        known_(known) {}

  Value at(Value value, int64_t number) {
    if (value == unknown)
      return constant(number);
    Inst inst = function_[value];
    for (Value& arg : inst.args)
      arg = at(arg, number);
    return inst.op == Op::constant ? value : make(inst);
  }
  Range range(Value value) override { return value == unknown ? known_ : Folder::range(value); }

  const Value unknown;

 private:
  Value place(Inst inst) override { return function_.create({}, std::move(inst)); }
  Range known_;
};

TEST(Division, ByAConstantIsExactInEveryRange) {
  const std::vector<int64_t> numbers = awkward_numbers();
  for (const Range range : {Range{}, Range{0, INT64_MAX}, Range{0, INT32_MAX}, Range{0, 1025}}) {
    for (const int64_t divisor : numbers) {
      if (divisor >= -1 && divisor <= 1)
        continue;
      Function function;
      Expression code(function, range);
      const Value quotient = code.divide(code.unknown, divisor);
      const Value remainder = code.remainder(code.unknown, divisor);
      const int64_t multiple = range.high / divisor * divisor;
      for (const int64_t n : {range.low, range.high, multiple, multiple - 1, -multiple,
                              1 - multiple, divisor, int64_t{-1}, int64_t{1000}}) {
        if (!range.contains(n))
          continue;
        ASSERT_EQ(function[code.at(quotient, n)].number, n / divisor) << n << " / " << divisor;
        ASSERT_EQ(function[code.at(remainder, n)].number, n % divisor) << n << " % " << divisor;
      }
    }
  }
}

TEST(Range, CoversWhatOperationsAndConditionsGive) {
  const std::vector<int64_t> numbers = awkward_numbers();
  std::mt19937 random(3);
  Function function;
  Expression code(function, {});
  const auto sample = [&](Range& range) {
    int64_t three[3];
    for (int64_t& number : three)
      number = random() % 2 == 0 ? numbers[random() % numbers.size()]
                                 : static_cast<int64_t>(random() % 70) - 4;
    std::sort(three, three + 3);
    range = random() % 3 == 0 ? Range{three[1], three[1]} : Range{three[0], three[2]};
    return three[1];
  };
  for (int round = 0; round < 20'000; ++round) {
    Range left;
    Range right;
    const int64_t x = sample(left);
    const int64_t y = sample(right);
    for (int op = static_cast<int>(Op::add); op <= static_cast<int>(Op::shr) && y != 0; ++op)
      ASSERT_TRUE(
          range_of_result({static_cast<Op>(op)}, left, right)
              .contains(function[code.make(static_cast<Op>(op), code.constant(x), y)].number))
          << op << ' ' << x << ' ' << y;
    for (Cond cond = Cond::eq; compares_words(cond);
         cond = static_cast<Cond>(static_cast<int>(cond) + 1)) {
      const bool holds = evaluate(cond, x, y);
      ASSERT_EQ(decide(cond, left, right).value_or(holds), holds);
      ASSERT_TRUE(!holds || refined(cond, left, right).contains(x));
      ASSERT_EQ(evaluate(swapped(cond), y, x), holds);
    }
  }
}

}  // namespace
}  // namespace briljit::jit
