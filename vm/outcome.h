// How a run has ended.
#pragma once

#include "frontend/diagnostic.h"
#include "vm/reports/samples.h"
#include "vm/reports/statistics.h"

namespace briljit::vm {

struct Outcome {
  enum class Ending : uint8_t {
    completed,
    failed,
    output_closed,  // Its reader has all that it wants, which is no error.
    abandoned,      // An examined run that has nothing more to show.
  };

  Ending ending = Ending::completed;
  Diagnostic error{};     // If it has failed.
  std::string details{};  // Lines to go below the error, such as a backtrace.

  uint64_t instruction_count = 0;  // If it has completed, and was counted.
  std::string span_report{};       // The same, under --span.
  std::string replay_line{};       // Of a run that --explore has found.
  Statistics statistics{};         // Only if the settings want reports.
  Samples samples{};               // Only under --sample.
};

}  // namespace briljit::vm
