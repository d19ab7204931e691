#include "vm/reclaiming/reclaimer.h"

#include <unistd.h>

#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

// Thread records may take this much before they alone bring on a collection.
constexpr size_t least_record_limit = size_t{4} << 20;
// A collection that may have kept garbage is repeated so often before the heap counts as full.
// The other threads get a moment to move on in between.
constexpr int most_retries = 4;
constexpr useconds_t retry_wait = 1000;

}  // namespace

Reclaimer::Reclaimer(Machine& machine, sched::Runtime& runtime, Trace* trace)
    : machine_(machine),
      runtime_(runtime),
      collector_(machine.settings.jit.collects
                     ? &machine.heap.enable_collection(machine.settings.gc_seed)
                     : nullptr),
      trace_(trace),
      roots_(machine, runtime),
      record_limit_(least_record_limit) {
  if (const std::optional<uint64_t> seed = machine.settings.gc_seed)
    interrupter_ = SystemThread::start([this, seed] { interrupt_at_random(*seed); });
}

Reclaimer::~Reclaimer() {
  is_over_ = true;
}

// The first worker then stops wherever it is, and stops the others in the same way.
void Reclaimer::interrupt_at_random(uint64_t seed) {
  std::minstd_rand random(seed + 1);
  for (uint64_t round = 1; !is_over_; ++round) {
    const uint64_t usual_pause = total_pause_ / (count_ + 1) / 1000;
    usleep(random() % (50 + 4 * round + 8 * usual_pause));
    if (runtime_.worker_count() == 0 || !runtime_.worker(0).is_active)
      continue;
    is_wanted_ = true;
    sched::Timer::interrupt(runtime_.worker(0), sched::interrupt::pause);
  }
}

size_t Reclaimer::bytes_of(const Request& request) const {
  return std::min<size_t>(request.length, heap::max_length) *
         machine_.heap.kinds()[request.kind].bytes;
}

// A small allocation counts when its page is swept.
bool Reclaimer::is_due_for(const Request& request) const {
  if (collector_ == nullptr)
    return false;
  const size_t bytes = bytes_of(request);
  return bytes > heap::largest_small ? collector_->is_due_after(bytes) : collector_->is_due();
}

void Reclaimer::make_room(Runner& runner, const Request& request) {
  std::vector<heap::LocalHeap*> heaps;
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    heaps.push_back(&Runner::of(runtime_.worker(i)).context.heap);
  runner.context.heap.make_room(heaps, request.kind, request.length);
}

heap::Ref Reclaimer::allocate(Runner& runner, const Request& request, Halt halt) {
  const Chore chore(collecting_time());
  heap::Ref ref = 0;
  std::exception_ptr refusal;
  const auto attempt = [&] {
    try {
      ref = runner.context.heap.allocate(request.kind, request.length, request.is_whole);
    } catch (const std::bad_alloc&) {
      refusal = std::current_exception();
    }
  };
  runner.halt = halt;
  runner.context.worker.interrupts &= ~sched::interrupt::pause;
  bool fits = true;
  const auto judge = [&] {
    fits = collector_ == nullptr || collector_->has_room_for(bytes_of(request));
    if (!fits)
      refusal = std::make_exception_ptr(heap::OverLimit());
    return fits;
  };
  if (!request.found_heap_full) {
    pause(runner, false, judge);
    if (fits)
      attempt();
  }
  // Only an attempt within the pause shows that there is no room: later, others may have taken it.
  const auto try_everything = [&] {
    if (!judge())
      return;
    if (collector_ != nullptr)
      attempt();
    if (ref != 0)
      return;
    make_room(runner, request);
    attempt();
  };
  for (int retries = 0;; ++retries) {
    while (fits && ref == 0 && !pause(runner, true, try_everything))
      attempt();
    if (ref != 0 || !roots_.has_guessed() || retries == most_retries)
      break;
    usleep(retry_wait << retries);
    fits = true;
  }
  try {
    if (ref == 0)
      std::rethrow_exception(refusal);
  } catch (const std::bad_alloc&) {
    fail_to_allocate(runner, request.length);
  }
  return ref;
}

std::atomic<int64_t>* Reclaimer::collecting_time() const {
  return machine_.sampler ? &machine_.sampler->collecting : nullptr;
}

void Reclaimer::heed(Runner& runner, Halt halt) {
  const Chore chore(collecting_time());
  runner.halt = halt;
  runner.context.worker.interrupts &= ~sched::interrupt::pause;
  if (is_wanted_)
    pause(runner, false, [] {});
  else
    runtime_.activity.heed_pause(runner.context.worker);
}

void Reclaimer::note_records(sched::Worker& worker) {
  if (collector_ == nullptr || runtime_.records.bytes() <= record_limit_)
    return;
  is_wanted_ = true;
  worker.interrupts |= sched::interrupt::pause;
}

bool Reclaimer::pause(Runner& runner, bool forced, const std::function<void()>& action) {
  sched::Worker& worker = runner.context.worker;
  if (collector_ == nullptr)
    return runtime_.activity.pause_others(worker, action);
  const int64_t start = sched::now_nanoseconds();
  const bool has_company = runtime_.activity.active_workers() > 1;
  return runtime_.activity.pause_others(worker, [&] {
    mark_and_reclaim(worker, forced, has_company);
    const int64_t end = sched::now_nanoseconds();
    const auto pause = static_cast<uint64_t>(end - start);
    count_ += 1;
    total_pause_ += pause;
    longest_pause_ += pause - std::min<uint64_t>(pause, longest_pause_);
    if (trace_ != nullptr)
      trace_->add(worker.index, Trace::Kind::collect, "", start, end, collector_->live_bytes());
    action();
  });
}

void Reclaimer::mark_and_reclaim(sched::Worker& worker, bool forced, bool has_company) {
  BRILJIT_ASSERT(worker.is_active);
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    Runner::of(runtime_.worker(i)).context.heap.let_go();
  using enum heap::Collector::Cause;
  heap::Marking marking = collector_->begin(forced       ? refusal
                                            : is_wanted_ ? other
                                                         : due,
                                            roots_.follower_of_handles());
  const size_t root_bytes = roots_.give_to(marking);
  std::optional<sched::Errands::Offer> offer;
  const auto help = [&] {
    const Chore chore(collecting_time());
    marking.help();
  };
  const size_t marked_bytes =
      marking.run(has_company, [&] { offer.emplace(runtime_.errands, help); });
  offer.reset();
  collector_->finish(marked_bytes, root_bytes);

  // If most records are still needed, there will have to be more.
  const size_t reclaimed = runtime_.records.reclaim(worker);
  const size_t records = runtime_.records.bytes();
  reclaimed_records_ += reclaimed;
  if (records > record_limit_)
    record_limit_ = std::max(records, 2 * (records - reclaimed) + collector_->marked_bytes() / 2);
  is_wanted_ = false;
}

Statistics::Collections Reclaimer::statistics() const {
  if (collector_ == nullptr)
    return {};
  return {count_, total_pause_, longest_pause_, collector_->reclaimed_bytes() + reclaimed_records_};
}

}  // namespace briljit::vm
