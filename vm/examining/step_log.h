// What the threads of an examined run did last, for the table after an error and for --trace.
#pragma once

#include <array>

#include "vm/errors/backtrace.h"

namespace briljit::vm {

// What a thread does when it goes on.
struct Step {
  enum class Kind : uint8_t { starts, operates, wakes, computes, ends };

  uint64_t thread = 0;
  FunctionId function;  // That the thread began with.
  Backtrace::Call place{};
  Kind kind{};
};

class StepLog {
 public:
  StepLog(const Machine& machine, bool keeps_table, Trace* trace)
      : machine_(machine),
        is_on_(keeps_table || trace != nullptr),
        keeps_table_(keeps_table),
        trace_(trace) {}

  bool is_on() const { return is_on_; }
  void add(const Step& step) {
    if (is_on_)
      record(step);
  }
  // Empty unless threads were switched.
  std::string table() const;

 private:
  // Of the steps between two switches, only the first two and the last have a row.
  struct Row {
    Step step;
    uint64_t number = 0;
    bool follows_gap = false;
  };

  void record(const Step& step);
  std::string_view operation_of(const Step& step) const;
  size_t slot(size_t age) const { return (row_count_ - 1 - age) % rows_.size(); }

  const Machine& machine_;
  const bool is_on_, keeps_table_;
  Trace* trace_;
  std::array<Row, 16> rows_{};
  size_t row_count_ = 0;
  uint64_t count_ = 0;
  bool has_switched_ = false;
};

}  // namespace briljit::vm
