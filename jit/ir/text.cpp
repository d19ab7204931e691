// Prints the IR, for --dump=ir and for tests.
#include <bit>
#include <charconv>

#include "base/strings.h"
#include "jit/ir/ir.h"

namespace briljit::jit {
namespace {

constexpr std::string_view op_names[] = {
#define X(name, placement) #name,
    IR_OPS(X)
#undef X
};

constexpr std::string_view cond_names[] = {
    "eq",    "ne",  "lt",      "ge",  "le",      "gt",  "below",   "above_eq", "below_eq",
    "above", "feq", "not_feq", "flt", "not_flt", "fle", "not_fle", "any",      "no"};

// Numbers values and blocks in the order shown, so that the text does not depend on its history.
class Printer {
 public:
  explicit Printer(const Function& function) : function_(function) {}

  std::string whole() {
    const Graph& graph = function_.graph();
    const LoopForest forest(graph);
    for (const uint32_t block : forest.order()) {
      for (const auto* list : {&function_[BlockId(block)].phis, &function_[BlockId(block)].insts})
        for (const Value value : *list)
          if (function_[value].kind != Kind::none)
            numbers_.emplace(value, numbers_.size());
    }
    std::string out;
    for (const uint32_t id : forest.order()) {
      const Block& block = function_[BlockId(id)];
      out += fmt::format("b{}:", forest.rank(id));
      for (const BlockId pred : block.preds)
        if (!block.phis.empty())
          out += fmt::format("{}{}", pred == block.preds[0] ? " from b" : " b", forest.rank(pred));
      for (const auto* list : {&block.phis, &block.insts})
        for (const Value value : *list)
          out += "\n  " + line(value);
      for (const BlockId succ : block.succs)
        out += fmt::format(" b{}", forest.rank(succ));
      out += '\n';
    }
    return out;
  }

  std::string line(Value value) const {
    const Inst& inst = function_[value];
    std::string out = inst.kind == Kind::none ? "" : name(value) + " = ";
    out += op_names[static_cast<size_t>(inst.op)];
    if (inst.kind == Kind::vector)
      out += inst.bytes == 1 ? ".bytes" : ".vector";
    if (inst.whole)
      out += ".whole";
    if (inst.is_lazy)
      out += ".lazy";
    if (inst.checked)
      out += ".checked";
    if (inst.op == Op::compare || inst.op == Op::select || inst.op == Op::check ||
        inst.op == Op::branch || inst.op == Op::consult || inst.op == Op::guard ||
        inst.op == Op::expect_sign)
      out += fmt::format(".{}", cond_names[static_cast<size_t>(inst.cond)]);
    const bool numbered =
        inst.is_call() || inst.op == Op::parameter || inst.op == Op::result || inst.op == Op::spawn;
    if (inst.op == Op::helper)
      out += fmt::format(" #{}", static_cast<int>(inst.helper));
    else if (inst.op == Op::numeric)
      out += fmt::format(".{}", info(opcode_of(inst.numeric())).spelling);
    else if (inst.op == Op::service)
      out += fmt::format(" {}", name_of(static_cast<bytecode::Service>(inst.number)));
    else if (inst.op == Op::tags)
      out += tested_fields(inst);
    else if (inst.op != Op::check && inst.op != Op::whole_length && (numbered || inst.number != 0))
      out += fmt::format(" #{}", inst.number);
    for (size_t i = 0; i < inst.args.size() && inst.op != Op::result; ++i)
      out += (i == inst.operand_count() ? " | " : " ") + name(inst.args[i]);
    return out;
  }

 private:
  static std::string tested_fields(const Inst& tags) {
    std::string out;
    for (int i = 0; i < 8; ++i)
      if ((tags.tested >> i & 1) != 0)
        out += fmt::format(" [{}]={}", tags.field_at(i), tags.tag_at(i));
    return out;
  }

  std::string name(Value value) const {
    const Inst& inst = function_[value];
    if (inst.op != Op::constant)
      return fmt::format("v{}", numbers_.contains(value) ? numbers_.at(value) : uint32_t{value});
    if (inst.kind == Kind::word)
      return std::to_string(inst.number);
    char digits[32];
    return std::string(
               digits,
               std::to_chars(digits, std::end(digits), std::bit_cast<double>(inst.number)).ptr) +
           'f';
  }

  const Function& function_;
  std::unordered_map<uint32_t, uint32_t> numbers_;
};

}  // namespace

std::string to_string(const Function& function) {
  return Printer(function).whole();
}

std::string to_string(const Function& function, Value value) {
  return Printer(function).line(value);
}

}  // namespace briljit::jit
