// The side of --explore that makes the runs, one after another in a child process.
#pragma once

#include "vm/interpreter/live_slots.h"
#include "vm/subject.h"

namespace briljit::vm {

class Prober {
 public:
  Prober(const Subject& subject, Settings settings);

  std::string answer(std::string_view question);

 private:
  const Subject& subject_;
  Settings settings_;
  LiveSlots live_slots_;
  bool has_run_ = false;
};

}  // namespace briljit::vm
