// The command: reads the options, loads the program, and checks or runs it.
#include <malloc.h>
#include <unistd.h>

#include <csignal>
#include <exception>

#include "base/strings.h"
#include "frontend/checker.h"
#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "vm/arguments.h"
#include "vm/examining/explorer.h"
#include "vm/examining/single_run.h"
#include "vm/machine.h"
#include "vm/stop_signals.h"

namespace briljit::vm {
namespace {

constexpr int fault_status = 2;

// Reporting an error needs memory too. When even that is refused, this ends the run without any.
[[noreturn]] void last_resort() {
  static std::atomic<bool> ending = false;
  while (ending.exchange(true))
    pause();
  std::string_view message = "error: out of memory: the system refused more\n";
  try {
    if (const std::exception_ptr cause = std::current_exception())
      std::rethrow_exception(cause);
  } catch (const std::bad_alloc&) {
  } catch (...) {
    message = "error: internal error, please report it: an exception was not handled\n";
  }
  Output::flush_in_signal_handler();
  write_fully(STDERR_FILENO, message);
  _exit(fault_status);
}

int show(const std::string& text) {
  const int error = write_fully(STDOUT_FILENO, text);
  if (error != 0 && error != EPIPE)
    throw LoadError("cannot write the output");
  return 0;
}

int check_only(const Program& program) {
  const std::vector<Diagnostic> faults = check_program(program);
  for (const Diagnostic& fault : faults)
    print_error(fault);
  return faults.empty() ? 0 : fault_status;
}

// Returns only if the program is not run.
int load_and_run(const Settings& settings, Reports& reports, int64_t started) {
  Program program =
      load_program(settings.file.empty() ? read_standard_input() : read_source(settings.file),
                   settings.libraries);
  std::vector<std::string> inputs;
  inputs.reserve(program.files.size());
  for (const Source& file : program.files)
    inputs.push_back(file.name);
  reports.open(inputs);
  if (settings.only_checks)
    return check_only(program);
  const Examining& examining = settings.examining;
  const bytecode::Module module =
      lower_program(program, settings.counts || examining.measures_span, examining.is_on());
  if (settings.dumps_bytecode)
    write_fully(STDERR_FILENO, disassemble(program, module));
  const std::vector<uint64_t> arguments =
      parse_arguments(program, module.functions[0], settings.arguments);
  if (examining.explores)
    explore({program, module, arguments}, settings, reports, started);
  if (examining.is_on())
    examine_once({program, module, arguments}, settings, reports, started);
  Machine machine(program, module, settings, reports, started);
  machine.run_program(arguments);
  machine.exit_normally();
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

int run_command(std::span<const char* const> words) {
  const int64_t started = sched::now_nanoseconds();
  const Settings settings = parse_command_line(words);
  if (settings.shows_help)
    return show(usage());
  if (settings.shows_version)
    return show("briljit " BRILJIT_VERSION "\n");
  if (settings.file.empty() && isatty(STDIN_FILENO) != 0) {
    print_error({"", "no program: name a .bril or .json file, or pipe one in"}, '\n' + usage());
    return fault_status;
  }
  Reports reports(settings);
  const int status = reporting_errors([&] { return load_and_run(settings, reports, started); });
  reports.open_without_inputs();
  Statistics statistics;
  statistics.load_time = sched::now_nanoseconds() - started;
  return reports.write(statistics, status);
}

}  // namespace
}  // namespace briljit::vm

int main(int argc, char** argv) {
  // Each pass of the compiler makes and drops large tables. By default the C library would return
  // their memory to the system every time, and take a fault for each page again.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
  // Workers seldom call malloc(). An arena for each would start cold, and take 64 MiB of what
  // `ulimit -v` allows.
  mallopt(M_ARENA_MAX, 1);
  // A failed write is reported where it happens.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  briljit::vm::catch_stop_signals();
  std::set_terminate(briljit::vm::last_resort);
  return briljit::vm::reporting_errors([&] {
    return briljit::vm::run_command({argv + 1, argv + argc});
  });
}
