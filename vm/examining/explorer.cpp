#include "vm/examining/explorer.h"

#include <unistd.h>

#include <set>

#include "base/files.h"
#include "base/strings.h"
#include "examine/search_tree.h"
#include "vm/errors/failure.h"
#include "vm/examining/messages.h"
#include "vm/examining/prober.h"
#include "vm/examining/process_pool.h"
#include "vm/examining/trial.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using Ending = examine::Findings::Ending;

// So many runs are under way at once, whatever the number of processes. A search depends on it.
constexpr size_t runs_at_once = 128;
constexpr int milliseconds_between_news = 200;

// Under `all`, one run in so many is spent on detours, up to a total.
constexpr uint64_t runs_for_a_detour = 4;
constexpr uint64_t most_detour_runs = 10'000;

// A --seed that the user gave is still there in a replay, and only --schedule overrides it.
std::string options_for(const Examining& examining, const Interleaving& run) {
  std::string options = !run.schedule.empty() ? fmt::format("--races --schedule {}", run.schedule)
                        : examining.seed      ? fmt::format("--races --schedule seed:{}", run.seed)
                                              : fmt::format("--races --seed {}", run.seed);
  if (examining.max_steps)
    options += fmt::format(" --max-steps {}", *examining.max_steps);
  return options;
}

class Explorer {
 public:
  Explorer(const Subject& subject, const Settings& settings,
           const std::function<bool()>& is_interrupted)
      : subject_(subject),
        is_interrupted_(is_interrupted),
        settings_(settings),
        examining_(settings.examining),
        most_runs_(subject.module.spawned.empty() ? 1
                   : examining_.explores_all      ? examining_.max_runs
                                                  : examining_.seeds),
        shows_progress_(isatty(STDERR_FILENO) != 0) {}

  // Returns the first run that fails, if any does.
  std::optional<Interleaving> search();
  std::string outputs() const;
  std::string verdict() const;
  Interleaving first_run() const {
    return results_.empty() ? Interleaving{} : results_[0].first_run;
  }

 private:
  struct Result {
    const std::string* output;
    Interleaving first_run;
    uint64_t count;
  };

  bool may_try_detours() const;
  std::optional<Question> next_question();
  void ask_more(ProcessPool& pool);
  void count(Interleaving run, std::string output);
  void note(Interleaving run, Answer answer);
  void show_progress();

  const Subject& subject_;
  const std::function<bool()>& is_interrupted_;
  const Settings& settings_;
  const Examining& examining_;
  const uint64_t most_runs_;
  const bool shows_progress_;
  int64_t next_news_ = sched::now_nanoseconds() + milliseconds_between_news * 1'000'000;
  examine::SearchTree tree_;
  examine::DetourSearch detours_;
  std::deque<Question> under_way_;  // Without their plans.
  uint64_t asked_ = 0;              // Under `all`, detours are not counted here.
  uint64_t detours_asked_ = 0;
  uint64_t answered_ = 0;
  uint64_t whole_runs_ = 0;
  std::map<std::string, size_t> indices_;  // In `results_`.
  std::vector<Result> results_;
  // Under `all`, detours repeat runs of the search proper. So they count only for outputs that it
  // has not reached.
  std::map<std::string, Interleaving> outputs_of_detours_;
  std::set<std::string> gaps_;  // What the search has left out.
};

// A seed beside `--explore N` asks for those very seeds.
bool Explorer::may_try_detours() const {
  if (asked_ == 0 || subject_.module.spawned.empty())
    return false;
  if (!examining_.explores_all)
    return !examining_.seed && asked_ < most_runs_;
  return detours_asked_ < std::min(most_detour_runs, most_runs_) &&
         (tree_.open_count() != 0 || !gaps_.empty());
}

std::optional<Question> Explorer::next_question() {
  const bool is_over = asked_ == most_runs_ || (examining_.explores_all && tree_.open_count() == 0);
  const bool is_turn_of_detours =
      is_over || detours_asked_ < asked_ / (examining_.explores_all ? runs_for_a_detour : 2);
  if (is_turn_of_detours && may_try_detours()) {
    if (std::optional<examine::DetourPlan> plan = detours_.next_plan()) {
      ++detours_asked_;
      asked_ += examining_.explores_all ? 0 : 1;
      return Question{.kind = Question::Kind::detours, .detours = std::move(*plan)};
    }
  }
  if (is_over)
    return std::nullopt;
  if (!examining_.explores_all)
    return Question{Question::Kind::seed, examining_.seed.value_or(0) + asked_++ - detours_asked_};
  std::optional<examine::Plan> plan = tree_.next_plan();
  if (!plan)
    return std::nullopt;
  ++asked_;
  return Question{.kind = Question::Kind::plan, .plan = std::move(*plan)};
}

void Explorer::ask_more(ProcessPool& pool) {
  while (pool.unanswered() < (answered_ == 0 ? 1 : runs_at_once)) {
    std::optional<Question> question = next_question();
    if (!question)
      return;
    under_way_.push_back({question->kind, question->seed, {}, question->detours});
    pool.ask(to_bytes(std::move(*question)));
  }
}

void Explorer::count(Interleaving run, std::string output) {
  const auto [entry, is_new] = indices_.try_emplace(std::move(output), results_.size());
  if (is_new)
    results_.push_back({&entry->first, std::move(run), 0});
  ++results_[entry->second].count;
  ++whole_runs_;
}

void Explorer::note(Interleaving run, Answer answer) {
  const Ending ending = answer.findings.ending;
  if ((examining_.explores_all && !tree_.merge(std::move(answer.findings))) ||
      ending == Ending::redundant)
    return;
  if (ending == Ending::endless) {
    const Backtrace::Call first = *std::ranges::min_element(
        answer.endless_calls, {},
        [](const auto& call) { return std::pair(uint32_t{call.function}, call.origin); });
    gaps_.insert(fmt::format(
        "a loop in {} kept other threads waiting, and was searched for only {} rounds at a time",
        place_of(subject_.program, subject_.module, first),
        examine::SearchRun::rounds_of_endless_loop));
    results_.clear();
    indices_.clear();
    whole_runs_ = 0;
    return;
  }
  if (ending == Ending::too_long)
    gaps_.insert("some runs were too long to be searched to their ends");
  if (ending == Ending::too_crowded)
    gaps_.insert(
        fmt::format("runs were searched only until more than {} threads were ready at once",
                    examine::SearchRun::max_ready));
  count(std::move(run), std::move(answer.output));
}

void Explorer::show_progress() {
  if (!shows_progress_ || sched::now_nanoseconds() < next_news_)
    return;
  next_news_ = sched::now_nanoseconds() + milliseconds_between_news * 1'000'000;
  write_fully(
      STDERR_FILENO,
      fmt::format("\rexploring: {}, {}, {}{} to go\033[K", counted(whole_runs_, "run"),
                  counted(results_.size(), "output"), examining_.explores_all ? "at least " : "",
                  examining_.explores_all ? tree_.open_count() : most_runs_ - answered_));
}

std::optional<Interleaving> Explorer::search() {
  Prober prober(subject_, settings_);
  ProcessPool pool(std::bind_front(&Prober::answer, &prober));
  std::optional<Interleaving> failure;
  for (ask_more(pool); !is_interrupted_() && pool.unanswered() != 0; show_progress()) {
    const std::optional<std::string> bytes = pool.next_answer(milliseconds_between_news);
    if (!bytes)
      continue;
    Answer answer = answer_from(*bytes);
    const Question question = std::move(under_way_.front());
    under_way_.pop_front();
    Interleaving run{question.seed, std::move(answer.schedule)};
    // The first run shows how many fit in memory at once.
    if (answered_++ == 0)
      pool.allow(std::min<uint64_t>(settings_.sched.workers,
                                    settings_.sched.max_memory / (2 * answer.peak_bytes + 1)));
    if (answer.has_failed) {
      failure = std::move(run);
      break;
    }
    if (question.kind == Question::Kind::detours)
      detours_.add(question.detours, answer.further_detours);
    if (question.kind == Question::Kind::detours && examining_.explores_all)
      outputs_of_detours_.try_emplace(std::move(answer.output), std::move(run));
    else
      note(std::move(run), std::move(answer));
    ask_more(pool);
  }
  for (const auto& [output, run] : outputs_of_detours_)
    if (!indices_.contains(output))
      count(run, output);
  if (shows_progress_)
    write_fully(STDERR_FILENO, "\r\033[K");
  return failure;
}

std::string Explorer::outputs() const {
  std::string text;
  for (const Result& result : results_)
    text += fmt::format("== {} runs, replay with: {}\n{}", result.count,
                        options_for(examining_, result.first_run), *result.output);
  return text;
}

std::string Explorer::verdict() const {
  const std::string tally = fmt::format("{} gave {}, and none failed", counted(whole_runs_, "run"),
                                        counted(results_.size(), "distinct output"));
  std::vector<std::string> gaps(gaps_.begin(), gaps_.end());
  if (is_interrupted_())
    gaps.emplace_back("it was interrupted");
  else if (examining_.explores_all && tree_.open_count() != 0)
    gaps.push_back(fmt::format("it stopped after trying {} (--max-runs)", counted(asked_, "run")));
  if (gaps.empty())
    return examining_.explores_all ? fmt::format("the search finished: {}\n", tally) : tally + '\n';
  std::string text = fmt::format("the search did not finish: {}\n", tally);
  for (const std::string& gap : gaps)
    text += fmt::format("  {}\n", gap);
  return text;
}

}  // namespace

Exploration explore(const Subject& subject, const Settings& settings,
                    const std::function<bool()>& is_interrupted) {
  Explorer explorer(subject, settings, is_interrupted);
  if (const std::optional<Interleaving> failure = explorer.search())
    return {true, *failure};
  return {false, explorer.first_run(), explorer.outputs(), explorer.verdict()};
}

Outcome replay(const Subject& subject, const Settings& settings, const Exploration& exploration,
               OutputSink& sink, Trace* trace) {
  Settings single = settings;
  single.examining.seed = exploration.run.seed;
  single.examining.schedule = examine::Schedule::parse(exploration.run.schedule);
  const std::unique_ptr<examine::Chooser> chooser = make_chooser(single.examining);
  Trial trial{*chooser};
  if (exploration.has_failed)
    trial.replay_options = options_for(settings.examining, exploration.run);
  Outcome outcome = Machine(subject, single, sink, trace, &trial).run();
  if (exploration.has_failed && outcome.ending == Outcome::Ending::completed) {
    outcome.ending = Outcome::Ending::failed;
    outcome.error = {"", "a run failed, but not when it was repeated; it may have lacked memory"};
  }
  return outcome;
}

}  // namespace briljit::vm
