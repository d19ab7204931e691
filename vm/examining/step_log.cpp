#include "vm/examining/step_log.h"

#include "base/strings.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"

namespace briljit::vm {

std::string_view StepLog::operation_of(const Step& step) const {
  switch (step.kind) {
    case Step::Kind::starts:
      return "(starts)";
    case Step::Kind::wakes:
      return "(goes on)";
    case Step::Kind::computes:
      return "(computes)";
    case Step::Kind::ends:
      return "(ends)";
    case Step::Kind::operates:
      break;
  }
  return info(machine_.definition_of(step.place.function).instructions[step.place.origin].op)
      .spelling;
}

void StepLog::record(const Step& step) {
  const auto is_same_thread = [&](size_t age) {
    return age < row_count_ && rows_[slot(age)].step.thread == step.thread;
  };
  const bool replaces = is_same_thread(0) && is_same_thread(1) && is_same_thread(2);
  row_count_ += replaces ? 0 : 1;
  rows_[slot(0)] = {step, ++count_, replaces};
  has_switched_ |= step.thread != 0;
  if (trace_ == nullptr)
    return;
  const Definition& function = machine_.definition_of(step.place.function);
  const Position position = step.place.origin < function.instructions.size()
                                ? function.instructions[step.place.origin].position
                                : function.position;
  trace_->add_step({step.thread, machine_.name_of(step.function), operation_of(step),
                    machine_.name_of(step.place.function), position.row, count_});
}

std::string StepLog::table() const {
  if (!keeps_table_ || !has_switched_)
    return "";
  std::vector<std::array<std::string, 3>> lines{{"thread", "line", "operation"}};
  for (size_t age = std::min(row_count_, rows_.size()); age-- > 0;) {
    const Row& row = rows_[slot(age)];
    if (row.follows_gap && lines.size() > 1)
      lines.push_back(
          {"", "...", fmt::format("{} more", row.number - rows_[slot(age + 1)].number - 1)});
    lines.push_back(
        {printable(fmt::format("{} @{}", row.step.thread, machine_.name_of(row.step.function))),
         printable(machine_.program.place(machine_.definition_of(row.step.place.function),
                                          row.step.place.origin)),
         std::string(operation_of(row.step))});
  }
  std::array<size_t, 2> widths{};
  for (const auto& line : lines)
    for (size_t i = 0; i < widths.size(); ++i)
      widths[i] = std::max(widths[i], line[i].size());
  std::string text = "the last switches:\n";
  for (const auto& [thread, place, operation] : lines)
    text += fmt::format("  {:{}}  {:{}}  {}\n", thread, widths[0], place, widths[1], operation);
  return text;
}

}  // namespace briljit::vm
