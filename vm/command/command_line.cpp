// Options may stand anywhere and `-5` is no option, which rules out the usual parsing libraries.
#include "vm/command/command_line.h"

#include <algorithm>
#include <charconv>

#include "base/assertion.h"
#include "base/host_limits.h"
#include "base/strings.h"
#include "frontend/numbers.h"
#include "jit/pipeline.h"

namespace briljit::vm {
namespace {

// Thrown by an option's action, with what the value should have been.
struct BadValue {
  std::string expected;
};

// The names of each choice stand in the order of its enum.
static_assert(are_consecutive({Tier{}, Tier::interpreter, Tier::compiler}));
static_assert(are_consecutive({PerfFormat{}, PerfFormat::map, PerfFormat::jitdump}));

template <class Choice>
Choice one_of(std::string_view value, const std::vector<std::string_view>& names) {
  const auto found = std::find(names.begin(), names.end(), value);
  if (found != names.end())
    return static_cast<Choice>(found - names.begin());
  std::string list;
  for (const std::string_view& name : names)
    list += fmt::format("{}{}", list.empty() ? "" : &name == &names.back() ? " or " : ", ", name);
  throw BadValue{list};
}

uint64_t whole_number(std::string_view value, uint64_t least, uint64_t most) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(value.begin(), value.end(), number);
  if (error != std::errc() || end != value.end() || number < least || number > most)
    throw BadValue{fmt::format("a whole number from {} to {}", least, most)};
  return number;
}

size_t size_in_bytes(std::string_view value) {
  const size_t digits = std::min(value.find_first_not_of("0123456789."), value.size());
  const Literal number = Literal::number(value.substr(0, digits));
  std::string unit(value.substr(digits));
  std::transform(unit.begin(), unit.end(), unit.begin(), ::toupper);
  const size_t power = unit.empty() ? 0 : std::string_view("BKMGT").find(unit[0]);
  const bool known =
      unit.size() <= 1 || (power != 0 && (unit.substr(1) == "B" || unit.substr(1) == "IB"));
  const double bytes = power == std::string_view::npos
                           ? 0
                           : number.real * static_cast<double>(uint64_t{1} << 10 * power);
  if (!number.is_number() || !known || bytes < 1 || bytes > 0x1p60)
    throw BadValue{"a size such as 65536, 512M or 4G"};
  return static_cast<size_t>(bytes);
}

int64_t timeslice(std::string_view value) {
  constexpr double shortest = 20'000;
  const Literal number = Literal::number(value);
  if (!number.is_number() || number.real < 0 || number.real > 1e9)
    throw BadValue{"milliseconds, such as 10 or 0.5"};
  return number.real == 0 ? 0 : static_cast<int64_t>(std::max(number.real * 1e6, shortest));
}

std::string path(std::string_view value) {
  if (value.empty())
    throw BadValue{"a path"};
  return std::string(value);
}

bool names_program(std::string word) {
  std::transform(word.begin(), word.end(), word.begin(), ::tolower);
  return word.ends_with(".bril") || word.ends_with(".json");
}

void choose_dump(Settings& settings, std::string_view value) {
  bool* flags[] = {&settings.dumps_bytecode, &settings.jit.dumps_ir, &settings.jit.dumps_asm,
                   &settings.jit.dumps_passes};
  *flags[one_of<int>(value, {"bytecode", "ir", "asm", "passes"})] = true;
}

void choose_scheduler(Settings& settings, std::string_view value) {
  std::vector<std::string_view> names;
  for (const sched::SchedulerType& type : sched::scheduler_types())
    names.push_back(type.name);
  settings.sched.scheduler = &sched::scheduler_types()[one_of<size_t>(value, names)];
}

void choose_isa(Settings& settings, std::string_view value) {
  const auto& names = jit::target::isa_names;
  settings.jit.isa =
      std::min(jit::target::host_isa(),
               jit::target::isas_named[one_of<size_t>(value, {names.begin(), names.end()})]);
}

void choose_padding(Settings& settings, std::string_view value) {
  const bool choices[] = {jit::target::host_needs_padded_jumps(), true, false};
  settings.jit.pads_jumps = choices[one_of<int>(value, {"auto", "on", "off"})];
}

void choose_tier_seed(Settings& settings, std::string_view value) {
  const uint64_t seed = whole_number(value, 0, UINT64_MAX);
  settings.tier_seed = seed;
  // The extra guards change the code, so half of the seeds do without.
  settings.jit.fails_guards = seed / 2 % 2 == 0;
}

void choose_gc_seed(Settings& settings, std::string_view value) {
  settings.gc_seed = whole_number(value, 0, UINT64_MAX);
  settings.jit.collects = true;
}

void choose_exploring(Settings& settings, std::string_view value) {
  Examining& examining = settings.examining;
  examining.explores = examining.finds_races = true;
  examining.explores_all = value == "all";
  try {
    if (!examining.explores_all)
      examining.seeds = whole_number(value, 1, UINT64_MAX);
  } catch (const BadValue&) {
    throw BadValue{"a number of runs, or `all`"};
  }
}

void choose_schedule(Settings& settings, std::string_view value) {
  if (!(settings.examining.schedule = examine::Schedule::parse(value)))
    throw BadValue{"what --explore printed after it"};
}

void choose_measured(Settings& settings, std::string_view value) {
  value.remove_prefix(value.starts_with('@') ? 1 : 0);
  if (value.empty())
    throw BadValue{"the name of a function"};
  settings.measured.emplace_back(value);
}

// perf's own option has the prefix, so its value can be copied.
void choose_fifos(Settings& settings, std::string_view value) {
  value.remove_prefix(value.starts_with("fifo:") ? 5 : 0);
  const size_t comma = value.find(',');
  if (value.empty() || comma == 0 || value.ends_with(','))
    throw BadValue{"one fifo, or two with a comma between them"};
  settings.perf_commands = value.substr(0, comma);
  settings.perf_answers = comma == std::string_view::npos ? "" : value.substr(comma + 1);
}

void choose_events(Settings& settings, std::string_view value) {
  const int choice = one_of<int>(value, {"first", "last", "measured"});
  if (choice == 2)
    settings.trace_choice.only_measured = true;
  else
    settings.trace_choice.keeps_last = choice == 1;
}

struct Option {
  char letter;
  std::string_view name;
  std::string_view value;  // In brackets if it is optional.
  std::string_view help;
  void (*apply)(Settings&, std::string_view);
};

#define SETS(statement) \
  []([[maybe_unused]] Settings& settings, [[maybe_unused]] std::string_view value) { statement; }
constexpr Option options[] = {
    {'p', "profile", "", "print the number of instructions run to stderr",
     SETS(settings.counts = true)},
    {'f', "file", "FILE", "read the program from FILE, whatever its name",
     SETS(settings.file = path(value))},
    {'t', "text", "", "accepted for brilirs; the form is always detected", SETS()},
    {'c', "check", "", "report every static fault and run nothing",
     SETS(settings.only_checks = true)},
    {'L', "libs", "DIR", "look for imports in DIR too; may repeat",
     SETS(settings.libraries.push_back(path(value)))},
    {'w', "workers", "N", "run threads on N workers (default: one a core)",
     SETS(settings.sched.workers = whole_number(value, 1, sched::Options::max_workers))},
    {0, "no-workers", "", "the same as --workers 1", SETS(settings.sched.workers = 1)},
    {0, "cores", "N", "let N workers run at once (default: one a core)",
     SETS(settings.sched.cores = whole_number(value, 1, sched::Options::max_workers))},
    {0, "pin", "", "bind each worker to a core", SETS(settings.sched.pins_workers = true)},
    {0, "tier", "TIER", "auto (default), interp or jit",
     SETS(settings.tier = one_of<Tier>(value, {"auto", "interp", "jit"}))},
    {0, "sched", "NAME", "steal (default), global, os or tbb", choose_scheduler},
    {0, "timeslice", "MS", "preemption period (default 10); 0 is cooperative",
     SETS(settings.sched.timeslice = timeslice(value))},
    {0, "unchecked", "", "drop the memory checks, for experiments",
     SETS(settings.jit.checks_memory = false)},
    {0, "gc", "", "collect unreachable memory, so that nothing leaks",
     SETS(settings.jit.collects = true)},
    {0, "max-heap", "SIZE", "limit the heap (default: 3/4 of memory)",
     SETS(settings.max_heap = size_in_bytes(value))},
    {0, "max-stack", "SIZE", "limit each thread's stack (default 1G)",
     SETS(settings.jit.max_stack = settings.sched.max_stack = size_in_bytes(value))},
    {0, "races", "", "make a data race an error", SETS(settings.examining.finds_races = true)},
    {0, "seed", "N", "run threads in one repeatable, random interleaving",
     SETS(settings.examining.seed = whole_number(value, 0, UINT64_MAX))},
    {0, "explore", "N|all", "look for a failure in N interleavings, or in all", choose_exploring},
    {0, "schedule", "TURNS", "replay an interleaving that --explore printed", choose_schedule},
    {0, "max-runs", "N", "end --explore all after N runs (default 1000000)",
     SETS(settings.examining.max_runs = whole_number(value, 1, UINT64_MAX))},
    {0, "max-steps", "N", "cut a run at N steps (--explore's default: 10000000)",
     SETS(settings.examining.max_steps = whole_number(value, 1, UINT64_MAX))},
    {0, "span", "", "print the work, the span and the possible speed-up",
     SETS(settings.examining.measures_span = true)},
    {0, "stats", "[=FILE]", "print counters to stderr, or write JSON to FILE",
     SETS(settings.stats = value)},
    {0, "trace", "FILE", "write a timeline for Perfetto to FILE",
     SETS(settings.trace = path(value))},
    {0, "trace-keep", "WHICH", "keep the first (default), last or measured events", choose_events},
    {0, "measure", "NAME", "time each call or thread of @NAME; may repeat", choose_measured},
    {0, "sample", "[=FILE]", "print where threads run and wait, or write it for pprof",
     SETS(settings.sample = value)},
    {0, "perf-control", "FIFOS", "let perf count only in measured calls: CTL[,ACK]", choose_fifos},
    {0, "perf", "FORMAT", "name compiled code for perf: map or jitdump",
     SETS(settings.perf = static_cast<PerfFormat>(1 + one_of<int>(value, {"map", "jitdump"})))},
    {0, "dump", "STAGE", "print bytecode, passes, ir or asm to stderr", choose_dump},
    {0, "isa", "NAME", jit::target::isa_help, choose_isa},
    {0, "pad-jumps", "WHEN", "keep jumps off 32-byte boundaries: auto, on or off", choose_padding},
    {0, "verify-ir", "", "check the compiler's IR after each pass",
     SETS(settings.jit.verifies = true)},
    {0, "disable-pass", "NAME", "leave out one of the compiler's passes",
     SETS(settings.jit.disabled_passes |= uint64_t{1}
                                          << one_of<int>(value, jit::optional_passes()))},
    {0, "tier-seed", "N", "compile and fail guards at random, for testing", choose_tier_seed},
    {0, "gc-seed", "N", "collect at random and poison the garbage, for testing", choose_gc_seed},
    {'h', "help", "", "print this help", SETS(settings.shows_help = true)},
    {0, "version", "", "print the version", SETS(settings.shows_version = true)},
};
#undef SETS

class Parser {
 public:
  Parser(std::span<const char* const> words, Settings& settings)
      : words_(words), settings_(settings) {}

  void parse() {
    bool options_ended = false;
    while (next_ < words_.size()) {
      const std::string_view word = words_[next_++];
      const bool is_option = !options_ended && word.size() > 1 && word[0] == '-' &&
                             !parse_named_float(word) && word.find_first_of("0123456789.") != 1;
      if (!is_option)
        settings_.arguments.emplace_back(word);
      else if (word == "--")
        options_ended = true;
      else if (word[1] == '-')
        parse_long(word.substr(2));
      else
        parse_letters(word);
    }
  }

  // The names of the options that it met.
  std::vector<std::string_view> given;

 private:
  template <class Matches>
  static const Option& find(std::string_view spelling, Matches matches) {
    const Option* found = std::find_if(std::begin(options), std::end(options), matches);
    if (found == std::end(options))
      throw LoadError(fmt::format("unknown option {}; see --help", spelling));
    return *found;
  }

  void parse_long(std::string_view word) {
    const size_t equals = word.find('=');
    const std::string_view name = word.substr(0, equals);
    const Option& option =
        find(fmt::format("--{}", name), [&](const Option& other) { return other.name == name; });
    apply(option,
          equals == std::string_view::npos ? std::nullopt : std::optional(word.substr(equals + 1)));
  }

  void parse_letters(std::string_view word) {
    for (size_t i = 1; i < word.size(); ++i) {
      const Option& option =
          find(word, [&](const Option& other) { return other.letter == word[i]; });
      if (!option.value.empty() && i + 1 < word.size())
        return apply(option, word.substr(word[i + 1] == '=' ? i + 2 : i + 1));
      apply(option, std::nullopt);
    }
  }

  void apply(const Option& option, std::optional<std::string_view> value) {
    if (value && option.value.empty())
      throw LoadError(fmt::format("--{} takes no value", option.name));
    if (!value && !option.value.empty() && option.value[0] != '[') {
      if (next_ == words_.size())
        throw LoadError(fmt::format("--{} needs a value: {}", option.name, option.value));
      value = words_[next_++];
    }
    given.push_back(option.name);
    try {
      option.apply(settings_, value.value_or(""));
    } catch (const BadValue& bad) {
      throw LoadError(
          fmt::format("--{} takes {}, not `{}`", option.name, bad.expected, value.value_or("")));
    }
  }

  std::span<const char* const> words_;
  Settings& settings_;
  size_t next_ = 0;
};

void check_profiling(const Settings& settings, std::span<const std::string_view> given) {
  if (settings.trace.empty() && std::ranges::count(given, "trace-keep") != 0)
    throw LoadError("--trace-keep needs --trace");
  if (settings.measured.empty() && settings.trace_choice.only_measured)
    throw LoadError("--trace-keep measured needs --measure");
  if (settings.measured.empty() && !settings.perf_commands.empty())
    throw LoadError("--perf-control needs --measure");
}

// A replay keeps the options that stood beside --explore, so each of those must suit one too.
void check_examining(const Settings& settings, std::span<const std::string_view> given) {
  const Examining& examining = settings.examining;
  const auto has = [&](std::string_view name) { return std::ranges::count(given, name) != 0; };
  if (has("max-steps") && !examining.is_on())
    throw LoadError("--max-steps needs --explore, --seed, --races or --span");
  if (has("max-runs") &&
      !(examining.explores ? examining.explores_all : examining.schedule.has_value()))
    throw LoadError("--max-runs needs --explore all");
  if (!examining.is_on())
    return;
  constexpr std::string_view modes[] = {"explore", "races", "schedule", "seed", "span"};
  const std::string_view mode = *std::ranges::find_if(modes, has);
  constexpr std::string_view interprets = "compiles nothing";
  constexpr std::string_view schedules = "runs one thread at a time, in an order of its own";
  constexpr std::string_view distorts = "changes how long everything takes";
  const jit::Options& jit = settings.jit;
  const std::string scheduler = fmt::format("--sched={}", settings.sched.scheduler->name);
  const std::tuple<bool, std::string_view, std::string_view> conflicts[] = {
      {settings.only_checks, "--check", "runs the program"},
      {examining.explores && examining.schedule, "--schedule", "chooses its own"},
      {examining.finds_races && !jit.checks_memory, "--unchecked", "needs the memory checks"},
      {settings.tier == Tier::compiler, "--tier=jit", interprets},
      {has("tier-seed"), "--tier-seed", interprets},
      {has("perf"), "--perf", interprets},
      {jit.dumps_ir || jit.dumps_asm || jit.dumps_passes, "a --dump of the compiler", interprets},
      {settings.sched.scheduler != sched::Options().scheduler, scheduler, schedules},
      {has("timeslice"), "--timeslice", schedules},
      {has("pin"), "--pin", schedules},
      {has("cores"), "--cores", schedules},
      {has("measure"), "--measure", distorts},
      {has("sample"), "--sample", distorts},
      {has("trace-keep"), "--trace-keep", "always traces its last steps"},
  };
  for (const auto& [is_there, other, reason] : conflicts)
    if (is_there)
      throw LoadError(fmt::format("--{} {}, so it cannot be used with {}", mode, reason, other));
}

}  // namespace

Settings parse_command_line(std::span<const char* const> words) {
  Settings settings;
  const HostLimits host = host_limits();
  settings.sched.workers = std::min<uint64_t>(host.cores, sched::Options::max_workers);
  settings.sched.cores = std::min<uint64_t>(allowed_cores(), sched::Options::max_workers);
  // The rest is for the VM itself, so that it lives to report a program that takes too much.
  settings.max_heap = settings.sched.max_memory = host.memory / 4 * 3;
  settings.jit.isa = jit::target::host_isa();
  settings.jit.pads_jumps = jit::target::host_needs_padded_jumps();
  settings.jit.verifies = makes_assertions;
  Parser parser(words, settings);
  parser.parse();
  check_profiling(settings, parser.given);
  check_examining(settings, parser.given);
  if (settings.examining.is_on())
    settings.tier = Tier::interpreter;
  settings.jit.defers_spawns = settings.sched.scheduler->hides_threads;
  settings.jit.counts_spawns = settings.stats.has_value();
  settings.jit.always_builds_frames = settings.perf != PerfFormat::none;
  std::vector<std::string>& arguments = settings.arguments;
  if (settings.file.empty() && !arguments.empty() && names_program(arguments[0])) {
    settings.file = arguments[0];
    arguments.erase(arguments.begin());
  }
  return settings;
}

std::string usage() {
  std::string text =
      "usage: briljit [OPTIONS] [FILE] [ARGS...]\n\n"
      "Runs a Bril program, in JSON or text, passing ARGS to @main. FILE ends in .bril\n"
      "or .json; without one, the program is read from standard input.\n\n";
  for (const Option& option : options) {
    const std::string line = fmt::format(
        "  {}--{}{}{}", option.letter != 0 ? fmt::format("-{}, ", option.letter) : "    ",
        option.name, option.value.starts_with('[') ? "" : " ", option.value);
    text += fmt::format("{:<26} {}\n", line, option.help);
  }
  return text +
         "\nThe exit status is 0, or 2 after any fault in the program, its arguments or the "
         "options.\n";
}

}  // namespace briljit::vm
