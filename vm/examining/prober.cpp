#include "vm/examining/prober.h"

#include <sys/resource.h>

#include "examine/random_chooser.h"
#include "vm/examining/examiner.h"
#include "vm/examining/messages.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

uint64_t peak_resident_bytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return uint64_t{1024} * usage.ru_maxrss;
}

}  // namespace

Prober::Prober(const Subject& subject, Settings settings)
    : subject_(subject), settings_(std::move(settings)) {
  settings_.stats.reset();
  settings_.trace.clear();
}

std::string Prober::answer(std::string_view question_bytes) {
  Question question = question_from(question_bytes);
  const Examining& examining = settings_.examining;
  std::optional<examine::SearchRun> search;
  std::optional<examine::RandomChooser> random;
  std::optional<examine::DetourRun> detour;
  examine::GuidedChooser* guided = nullptr;
  if (question.kind == Question::Kind::plan)
    guided = &search.emplace(std::move(question.plan), (subject_.module.traits & trait::stops) != 0,
                             examining.step_limit(), examining.seed);
  else if (question.kind == Question::Kind::detours)
    guided = &detour.emplace(std::move(question.detours));
  else
    random.emplace(question.seed, examining.max_steps.value_or(UINT64_MAX));

  const Trial trial{guided != nullptr ? static_cast<examine::Chooser&>(*guided) : *random,
                    search ? &*search : nullptr, &live_slots_, true};
  StringSink output;
  Machine machine(subject_, settings_, output, nullptr, &trial);
  Answer answer;
  answer.has_failed = machine.run().ending == Outcome::Ending::failed;
  answer.schedule = guided != nullptr ? guided->schedule().text() : "";
  if (answer.has_failed)
    return to_bytes(std::move(answer));
  answer.output = std::move(output.text);
  answer.peak_bytes = std::exchange(has_run_, true) ? 0 : peak_resident_bytes();
  if (search)
    answer.findings = search->finish();
  if (detour)
    answer.further_detours = detour->further_detours();
  for (const uint64_t place : answer.findings.endless_places)
    answer.endless_calls.push_back(machine.examiner->call_at(place));
  return to_bytes(std::move(answer));
}

}  // namespace briljit::vm
