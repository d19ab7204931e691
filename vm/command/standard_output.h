// The command's sink. Whatever ends the process first has it write the lines that are buffered.
#pragma once

#include "vm/services/output_sink.h"

namespace briljit::vm {

class StandardOutput final : public OutputSink {
 public:
  StandardOutput();

  int write(std::string_view bytes) override;
  bool wants_each_line() const override { return is_terminal_; }
  void attach(Output* output) override;
  void note_flushed() override;

  // For a signal handler. False if a flush is under way, which then heeds any stop signal itself.
  static bool write_buffered();

 private:
  bool is_terminal_;
};

}  // namespace briljit::vm
