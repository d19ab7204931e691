// The command: reads the options, loads the program, checks or runs it, and reports the outcome.
#include <unistd.h>

#include <cstring>

#include "base/files.h"
#include "base/strings.h"
#include "frontend/checker.h"
#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "vm/command/arguments.h"
#include "vm/command/command_line.h"
#include "vm/command/process.h"
#include "vm/command/report_files.h"
#include "vm/command/standard_output.h"
#include "vm/command/stop_signals.h"
#include "vm/examining/explorer.h"
#include "vm/examining/single_run.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

void show(std::string_view text) {
  const int error = write_fully(STDOUT_FILENO, text);
  if (error != 0 && error != EPIPE)
    throw LoadError(fmt::format("cannot write the output: {}", std::strerror(error)));
}

template <class Action>
int reporting_errors(Action action) {
  try {
    return action();
  } catch (const LoadError& error) {
    print_error(error.diagnostic());
  } catch (const std::bad_alloc& refusal) {
    print_error({"", describe_refusal(refusal)});
  } catch (const std::exception& error) {
    print_error({"", error.what()});
  }
  return fault_status;
}

class Command {
 public:
  Command(const Settings& settings, int64_t started)
      : settings_(settings), started_(started), reports_(settings) {}

  int run() {
    const int status = reporting_errors([&] { return load_and_run(); });
    reports_.open_without_inputs();
    Outcome outcome;
    outcome.statistics.load_time = sched::now_nanoseconds() - started_;
    return reports_.write(outcome, status);
  }

 private:
  // Returns only if the program is not run.
  int load_and_run() {
    Program program =
        load_program(settings_.file.empty() ? read_standard_input() : read_source(settings_.file),
                     settings_.libraries);
    // Any argument may name a data file.
    std::vector<std::string> inputs = settings_.arguments;
    for (const Source& file : program.files)
      inputs.push_back(file.name);
    reports_.open(inputs);
    if (settings_.only_checks) {
      const std::vector<Diagnostic> faults = check_program(program);
      for (const Diagnostic& fault : faults)
        print_error(fault);
      return faults.empty() ? 0 : fault_status;
    }
    const Examining& examining = settings_.examining;
    const bytecode::Module module =
        lower_program(program, settings_.counts || examining.measures_span, examining.is_on(),
                      settings_.probes());
    if (settings_.dumps_bytecode)
      write_fully(STDERR_FILENO, disassemble(program, module));
    Arguments arguments = parse_arguments(program, module.functions[0], settings_.arguments);
    const Subject subject{program, module, arguments};
    loaded_ = sched::now_nanoseconds();
    if (examining.explores)
      exit_with(search(subject));
    if (examining.is_on())
      exit_with(examine_once(subject, settings_, output_, reports_.trace()));
    Machine machine(subject, settings_, output_, reports_.trace());
    loaded_ = sched::now_nanoseconds();
    exit_with(machine.run());
  }

  // Gives the outcome of the run that failed, or else of the first.
  Outcome search(const Subject& subject) {
    set_last_words([] { return false; });
    const Exploration found =
        explore(subject, settings_, [] { return pending_stop_signal() != 0; });
    loaded_ = sched::now_nanoseconds();
    if (found.has_failed)
      return replay(subject, settings_, found, output_, reports_.trace());
    show(found.outputs);
    write_fully(STDERR_FILENO, found.verdict);
    if (const int signal = pending_stop_signal())
      die_of(signal);
    set_last_words(nullptr);
    if (!settings_.counts && !settings_.examining.measures_span && !settings_.wants_reports())
      return {};
    DiscardingSink shown_already;
    return replay(subject, settings_, found, shown_already, reports_.trace());
  }

  // It does not return, because freeing a run's memory piece by piece would only take time.
  [[noreturn]] void exit_with(Outcome outcome) {
    const bool has_failed = outcome.ending == Outcome::Ending::failed;
    if (has_failed)
      print_error(outcome.error, outcome.details);
    if (outcome.ending == Outcome::Ending::completed && settings_.counts)
      write_fully(STDERR_FILENO, fmt::format("total_dyn_inst: {}\n", outcome.instruction_count));
    write_fully(STDERR_FILENO, outcome.span_report);
    outcome.statistics.load_time = loaded_ - started_;
    const int status = reports_.write(outcome, has_failed ? fault_status : 0);
    write_fully(STDERR_FILENO, outcome.replay_line);
    _exit(status);
  }

  const Settings& settings_;
  const int64_t started_;
  int64_t loaded_ = 0;
  ReportFiles reports_;
  StandardOutput output_;
};

int run_command(std::span<const char* const> words) {
  const int64_t started = sched::now_nanoseconds();
  const Settings settings = parse_command_line(words);
  if (settings.shows_help || settings.shows_version) {
    show(settings.shows_help ? usage() : "briljit " BRILJIT_VERSION "\n");
    return 0;
  }
  if (settings.file.empty() && isatty(STDIN_FILENO) != 0) {
    print_error({"", "no program: name a .bril or .json file, or pipe one in"}, '\n' + usage());
    return fault_status;
  }
  set_up_process_for(settings);
  return Command(settings, started).run();
}

}  // namespace
}  // namespace briljit::vm

int main(int argc, char** argv) {
  briljit::vm::set_up_process();
  return briljit::vm::reporting_errors([&] {
    return briljit::vm::run_command({argv + 1, argv + argc});
  });
}
