// Writes what describes a run: the reports of --stats, --trace, --measure and --sample, and errors.
#pragma once

#include <span>

#include "vm/outcome.h"
#include "vm/settings.h"

namespace briljit::vm {

class ReportFiles {
 public:
  explicit ReportFiles(const Settings& settings);

  // Creates or empties the files, so that a bad path fails before the program runs. Throws
  // LoadError, also for a file that is one of the `inputs` or standard input.
  void open(std::span<const std::string> inputs);
  // For a program that could not be loaded, whose inputs are therefore not all known. It leaves
  // alone any file that holds something other than an earlier report.
  void open_without_inputs();
  Trace* trace() { return trace_ ? &*trace_ : nullptr; }
  // Returns the status to exit with, which is 2 if a file could not be written.
  int write(const Outcome& outcome, int exit_status);

 private:
  struct File {
    std::string_view option;
    std::string path;  // Empty if it is not wanted.
    int descriptor = -1;
  };

  const Settings& settings_;
  File stats_file_, trace_file_, sample_file_;
  bool has_opened_ = false;
  std::optional<Trace> trace_;
};

// Prints the diagnostic and `details` to standard error, in colour on a terminal.
void print_error(const Diagnostic& diagnostic, std::string_view details = {});

}  // namespace briljit::vm
