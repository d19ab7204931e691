// What the explorer asks of its processes and what they answer, and both as bytes.
#pragma once

#include "examine/detours.h"
#include "examine/search_run.h"
#include "vm/errors/backtrace.h"

namespace briljit::vm {

// One run to make.
struct Question {
  enum class Kind : uint8_t { seed, plan, detours };  // Which of the rest says how.

  Kind kind{};
  uint64_t seed = 0;
  examine::Plan plan{};
  examine::DetourPlan detours{};
};

struct Answer {
  bool has_failed = false;
  uint64_t peak_bytes = 0;  // Of its process.
  std::string output;
  std::string schedule;  // Empty for a seed.
  examine::Findings findings;
  std::vector<examine::Detour> further_detours;
  std::vector<Backtrace::Call> endless_calls;  // For each of its endless places.
};

// Both ends are the same executable, so the layout is the machine's own.
std::string to_bytes(Question question);
std::string to_bytes(Answer answer);
Question question_from(std::string_view bytes);
Answer answer_from(std::string_view bytes);

}  // namespace briljit::vm
