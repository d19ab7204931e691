#include "vm/examining/prober.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <system_error>

#include "examine/random_chooser.h"
#include "vm/examining/examiner.h"
#include "vm/examining/messages.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

void capture_output() {
  const int file = memfd_create("output", 0);
  if (file < 0 || dup2(file, STDOUT_FILENO) < 0)
    throw std::system_error(errno, std::generic_category());
}

std::string take_output() {
  std::string text(lseek(STDOUT_FILENO, 0, SEEK_CUR), '\0');
  for (size_t done = 0; done < text.size();) {
    const ssize_t count = pread(STDOUT_FILENO, text.data() + done, text.size() - done, done);
    if (count <= 0)
      throw std::system_error(errno, std::generic_category());
    done += count;
  }
  lseek(STDOUT_FILENO, 0, SEEK_SET);
  return text;
}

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

void Prober::answer(std::string_view question_bytes, const ProcessPool::Reply& reply) {
  const bool is_first = !std::exchange(has_captured_, true);
  if (is_first)
    capture_output();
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

  Answer answer;
  const auto send = [&] {
    answer.schedule = guided != nullptr ? guided->schedule().text() : "";
    reply(to_bytes(std::move(answer)));
  };
  const Trial trial{guided != nullptr ? static_cast<examine::Chooser&>(*guided) : *random,
                    search ? &*search : nullptr, &live_slots_, [&] {
                      answer.has_failed = true;
                      send();
                      _exit(0);
                    }};
  Reports no_reports(settings_);
  Machine machine(subject_.program, subject_.module, settings_, no_reports, 0, &trial);
  machine.run_program(subject_.arguments);
  machine.output.drain();
  answer.output = take_output();
  answer.peak_bytes = is_first ? peak_resident_bytes() : 0;
  if (search)
    answer.findings = search->finish();
  if (detour)
    answer.further_detours = detour->further_detours();
  for (const uint64_t place : answer.findings.endless_places)
    answer.endless_calls.push_back(machine.examiner->call_at(place));
  send();
}

}  // namespace briljit::vm
