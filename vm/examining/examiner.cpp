// Switching points, and the operations that the interpreter performs itself.
#include "vm/examining/examiner.h"

#include "base/strings.h"
#include "examine/random_chooser.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using bytecode::Op;
using bytecode::Service;
using examine::Point;
using examine::Touch;

constexpr uint32_t idle_points_of_spinner = 256;
// Where no order is picked. So many atomic operations take about one default time slice, and so
// do an eighth as many steps of plain computing.
constexpr int64_t steps_in_slice = 262'144;
constexpr uint32_t weight_of_computing = 8;

Frame* caller_of(const Frame& frame) {
  return frame.link.caller_frame == nullptr ? nullptr : Frame::at(frame.link.caller_frame);
}

}  // namespace

std::unique_ptr<examine::Chooser> make_chooser(const Examining& examining) {
  if (examining.schedule && !examining.schedule->seed)
    return std::make_unique<examine::GuidedChooser>(*examining.schedule);
  if (const std::optional<uint64_t> seed =
          examining.schedule ? examining.schedule->seed : examining.seed)
    return std::make_unique<examine::RandomChooser>(*seed,
                                                    examining.max_steps.value_or(UINT64_MAX));
  return std::make_unique<examine::FairChooser>(steps_in_slice);
}

// A waiting taker is handed its value by the `put`. That shows only if it is then stopped, or if
// one atomic section both puts and takes.
Examiner::Examiner(Machine& machine, const Trial& trial, Trace* trace)
    : trial(trial),
      sites(machine.module),
      machine_(machine),
      has_threads_(!machine.module.spawned.empty()),
      measures_span_(machine.settings.examining.measures_span && !trial.is_probe),
      picks_order_(machine.settings.examining.picks_order()),
      is_guided_(dynamic_cast<examine::GuidedChooser*>(&trial.chooser) != nullptr),
      holds_takes_((machine.module.traits & (trait::stops | trait::opens_section)) == 0),
      max_steps_(machine.settings.examining.step_limit()),
      ordering_(machine.settings.sched.max_memory / 3 * 2, trial.effort),
      log_(machine, picks_order_ && !trial.is_probe, trace),
      owned_threads_(std::make_unique<ExaminedThreads>(
          trial, ordering_, log_, (machine.module.traits & trait::stops) != 0)),
      atomic_cells_(ordering_),
      mvars_(ordering_),
      memory(machine, ordering_, sites) {}

// A single run has no limit of its own, so the replay of one that was cut needs the option.
std::string Examiner::last_line() const {
  if (trial.replay_options.empty())
    return "";
  const bool needs_limit = steps_ > max_steps_ && !machine_.settings.examining.max_steps;
  return fmt::format("replay with: {}{}\n", trial.replay_options,
                     needs_limit ? fmt::format(" --max-steps {}", max_steps_) : "");
}

void Examiner::collect() {
  std::vector<examine::NumberSet*> sets{&sections_.strands};
  threads_.list_sets(sets);
  mvars_.list_sets(sets);
  std::vector<examine::NumberRange> ranges;
  atomic_cells_.list_sets(sets, ranges);
  ordering_.collect(sets, ranges);
}

void Examiner::note_wait(ExaminedThread& thread, Frame& frame) {
  thread.awaited_thread = thread.awaited_mvar = 0;
  const bytecode::Instruction& next = frame.pc[1];
  if (frame.pc->op != Op::switch_point || next.op != Op::service)
    return;
  const auto service = static_cast<Service>(next.a);
  const auto operand = [&] { return frame.slots()[frame.function->source->inputs(next)[0]]; };
  if (service == Service::join || service == Service::wait)
    thread.awaited_thread = operand();
  else if (service == Service::take && holds_takes_)
    thread.awaited_mvar = operand();
}

// A place includes a few callers, so that one loop around a small function does not mark them all.
void Examiner::arrive(ExaminedThread& thread, Frame& frame) {
  constexpr int frames_in_place = 4;
  constexpr int frames_in_state = 256;
  uint64_t place = 0;
  uint64_t state = scramble(thread.changes);
  Frame* at = &frame;
  for (int depth = 0; at != nullptr && depth < frames_in_state; at = caller_of(*at), ++depth) {
    const uint64_t where =
        uint64_t{at->function->id} << 32 | (at->pc - at->function->source->code.data());
    place = depth < frames_in_place ? hash_with(place, where) | 1 : place;
    state = hash_with(state, where);
    for (const bytecode::Slot slot : trial.live_slots->of(*at))
      state = hash_with(state, at->slots()[slot]);
  }
  places_[place] = thread.next_step.place;
  const heap::Ref mvar = thread.awaited_mvar;
  trial.search->arrive(thread, place, at == nullptr ? state : 0,
                       mvar == 0 ? 0 : object_of(mvar, 0));
}

bool Examiner::goes_on(Runner& runner, Frame& frame) {
  const bool is_stretch = frame.pc->op != Op::switch_point;
  count_ticks();
  if ((steps_ += is_stretch ? 0 : 1) > max_steps_)
    fail(runner, fmt::format("the run did not end within {}, and was cut here (--max-steps)",
                             counted(max_steps_, "step")));
  if (ordering_.races.is_collection_due())
    collect();
  if (runner.context.worker.atomic_depth != 0)
    return true;

  ExaminedThread& thread = threads_.running();
  if (thread.joined != 0)
    threads_.forget_if_stale(threads_.find(std::exchange(thread.joined, 0)));
  Step& step = thread.next_step;
  if (log_.is_on() || is_guided_) {
    const bytecode::Function& source = *frame.function->source;
    step.place = {frame.function->id, source.origins[frame.pc - source.code.data()]};
    thread.place = uint64_t{step.place.function} << 32 | step.place.origin;
    step.kind = is_stretch                  ? Step::Kind::computes
                : frame.pc[1].op == Op::ret ? Step::Kind::ends
                                            : Step::Kind::operates;
  }
  if (is_guided_)
    note_wait(thread, frame);
  if (is_recording())
    arrive(thread, frame);
  const Point point = is_stretch                                           ? Point::stretch
                      : ++thread.idle_points % idle_points_of_spinner == 0 ? Point::spinning
                                                                           : Point::operation;
  const uint32_t weight = is_stretch && !picks_order_ ? weight_of_computing : 1;
  if (!trial.chooser.goes_on(thread, point, weight * (steps_ - std::exchange(steps_told_, steps_))))
    return false;
  log_.add(step);
  return true;
}

uint64_t Examiner::object_of(heap::Ref ref, uint64_t offset) {
  return hash_with(serials_[address_of(ref)], offset) | uint64_t{1} << 63;
}

void Examiner::touch_cell(heap::Ref ref, uint64_t offset, Touch::Kind kind) {
  if (is_recording())
    trial.search->touch(object_of(ref, offset), kind);
}

void Examiner::forget_synchronisation(heap::Ref ref) {
  if (ExaminedMemory::is_mvar(ref))
    mvars_.forget(address_of(ref));
  else if (memory.shape_of(ref) == Shape::word)
    atomic_cells_.forget(address_of(ref), heap::length_of(ref));
}

void Examiner::allocated(heap::Ref ref, Site site) {
  if (machine_.settings.jit.collects) {
    forget_synchronisation(ref);
    // When a reference is used again depends on the clock.
    for (auto& [allocation, index] : recent_reads_)
      allocation = allocation == ref ? 0 : allocation;
  }
  if (is_recording())
    serials_[address_of(ref)] = ++next_serial_;
  ++threads_.running().changes;
  trial.chooser.note_memory(bytes_in_use_ += memory.bytes_of(ref));
  memory.allocated(ref, site);
}

void Examiner::freeing(heap::Ref ref, uint64_t offset, Site site) {
  memory.require_live(ref, site);
  if (offset != 0 || heap::length_of(ref) == 0)
    return;
  ++threads_.running().changes;
  BRILJIT_ASSERT(bytes_in_use_ >= memory.bytes_of(ref));
  trial.chooser.note_memory(bytes_in_use_ -= memory.bytes_of(ref));
  forget_synchronisation(ref);
  memory.freeing(ref, site);
}

// A thread that reads ever new cells is not spinning. Switching away from it would only lengthen
// the cells' lists of readers. The hash has no address in it, so that a run can be repeated.
void Examiner::note_read(const uint64_t* pointer, Site site) {
  const std::pair cell(pointer[0], pointer[1]);
  const uint64_t hash = (pointer[1] + (uint64_t{site} << 20)) * golden_step >> 60;
  if (std::exchange(recent_reads_[hash % recent_reads_.size()], cell) != cell)
    threads_.running().idle_points = 0;
}

void Examiner::accessing_atomically(const uint64_t* pointer, Site site,
                                    examine::AtomicCells::Kind kind) {
  if (!has_threads_)
    return;
  const bool writes = kind != examine::AtomicCells::Kind::read;
  const char* address = heap::cells_of(pointer[0]) + pointer[1] * cell_bytes(Shape::word);
  touch_cell(pointer[0], pointer[1], writes ? Touch::writes : Touch::reads);
  if (!writes && !picks_order_)
    note_read(pointer, site);
  atomic_cells_.access(std::bit_cast<uintptr_t>(address), {pointer[0], heap::length_of(pointer[0])},
                       kind, [&] { memory.access_atomically(pointer, address, site, writes); });
}

sched::Handle Examiner::spawn(Runner& runner, FunctionId function, size_t argument_count,
                              Site site) try {
  sched::Worker& worker = runner.context.worker;
  const sched::Handle handle =
      worker.runtime.records.create(worker, function, runner.context.arguments(), argument_count);
  worker.threads_created += 1;
  note_change();
  threads_.make_ready(threads_.adopt(handle, function, sites.context_below(site, function, true)),
                      examine::Arrival::spawned);
  return handle;
} catch (...) {
  std::rethrow_exception(located_exception(runner));
}

}  // namespace briljit::vm
