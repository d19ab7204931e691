// Runs a program inside the test's own process, where its machine can be looked at afterwards.
#pragma once

#include <gmock/gmock.h>

#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "tests/support/process.h"
#include "tests/support/text.h"
#include "vm/command/arguments.h"
#include "vm/command/command_line.h"
#include "vm/machine.h"

namespace briljit::vm {

// Whether they have time for that, which would otherwise depend on the machine.
enum class Workers : uint8_t { compile, do_not_compile };

// A program, and a command line without its FILE.
struct Loaded {
  Loaded(const std::string& text, const std::string& words, Workers workers = Workers::compile)
      : settings(parse(words + " --stats", workers)),
        program(load_program({"test", text})),
        module(
            lower_program(program, settings.counts, settings.examining.is_on(), settings.probes())),
        arguments(parse_arguments(program, module.functions[0], settings.arguments)) {}

  static Settings parse(const std::string& line, Workers workers = Workers::compile) {
    const std::vector<std::string> words = testing::split_words(line);
    std::vector<const char*> pointers;
    pointers.reserve(words.size());
    for (const std::string& word : words)
      pointers.push_back(word.c_str());
    Settings parsed = parse_command_line(pointers);
    parsed.free_compiling = (workers == Workers::compile ? INT64_MAX : INT64_MIN) / 2;
    return parsed;
  }
  Subject subject() { return {program, module, arguments}; }

  Settings settings;
  Program program;
  bytecode::Module module;
  Arguments arguments;
};

struct FinishedRun : Loaded {
  FinishedRun(const std::string& text, const std::string& words, Workers workers = Workers::compile)
      : Loaded(text, words, workers),
        machine(subject(), settings, output, &trace),
        outcome(machine.run()) {}

  FunctionState& function(const std::string& name) {
    uint32_t id = 0;
    while (machine.name_of(FunctionId(id)) != name)
      ++id;
    return machine.tiering.function(id);
  }
  // Its output, and then its error if it has one.
  std::string result() const { return output.text + outcome.error.message; }

  StringSink output;
  Trace trace;
  Machine machine;
  Outcome outcome;
};

// ThreadSanitizer holds back the signals that stop compiled code, so there threads are interpreted.
inline std::vector<std::string> tiers_for_threads() {
#ifdef __SANITIZE_THREAD__
  return {"--tier=interp"};
#else
  return {"--tier=interp", "--tier=jit"};
#endif
}

}  // namespace briljit::vm
