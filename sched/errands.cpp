#include "sched/errands.h"

#include "base/scope_exit.h"
#include "sched/runtime.h"

namespace briljit::sched {

Errands::Offer::Offer(Errands& errands, std::function<void()> errand)
    : errands_(errands), errand_(std::move(errand)), is_first_(!errands.has_offer_.exchange(true)) {
  if (!is_first_)
    return;
  ++errands.serial_;
  errands.errand_ = &errand_;
  errands.runtime_.activity.stir_paused();
  try {
    errands.runtime_.scheduler().recruit();
  } catch (const std::bad_alloc&) {
    // The errand gets done without more help.
  }
}

Errands::Offer::~Offer() {
  if (!is_first_)
    return;
  errands_.errand_ = nullptr;
  for (Backoff backoff; errands_.helpers_ != 0;)
    backoff.pause();
  errands_.has_offer_ = false;
}

void Errands::share(size_t count, const std::function<void(size_t)>& part) {
  std::atomic<size_t> next = 0;
  const auto run_parts = [&] {
    for (size_t i = 0; (i = next++) < count;)
      part(i);
  };
  const Offer offer(*this, run_parts);
  run_parts();
}

// It counts itself before it looks, so an offer that has been withdrawn is never run.
void Errands::take_up(Worker& worker) {
  const bool has_core = ++helpers_ < runtime_.options.cores;
  const ScopeExit leaves([this] { --helpers_; });
  const std::function<void()>* errand = errand_;
  if (errand == nullptr || !has_core)
    return;
  worker.last_errand = serial_;
  runtime_.scheduler().recruit();
  (*errand)();
}

}  // namespace briljit::sched
