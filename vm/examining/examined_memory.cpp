#include "vm/examining/examined_memory.h"

#include "base/strings.h"
#include "vm/errors/failure.h"
#include "vm/examining/trial.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

// Generations count down, by two for each life.
uint32_t life_of(heap::Ref ref) {
  return (~ref & heap::generation_mask) / (2 * heap::generation_step);
}

}  // namespace

ExaminedMemory::ExaminedMemory(Machine& machine, examine::Ordering& ordering, const Sites& sites)
    : machine_(machine),
      detector_(ordering.races),
      ordering_(ordering),
      sites_(sites),
      is_on_(machine.settings.examining.finds_races),
      has_threads_(is_on_ && !machine.module.spawned.empty()) {}

bool ExaminedMemory::is_mvar(heap::Ref ref) {
  return heap::page_of(heap::cells_of(ref))->tag == type::mvar_cell;
}

Shape ExaminedMemory::shape_of(heap::Ref ref) const {
  return is_mvar(ref)
             ? Shape::pair
             : machine_.program.types.shape(TypeId(heap::page_of(heap::cells_of(ref))->tag));
}

examine::Block ExaminedMemory::block_of(heap::Ref ref) const {
  return {cells_at(heap::cells_of(ref), shape_of(ref)), life_of(ref)};
}

void ExaminedMemory::access_of_any(const uint64_t* pointer, Site site, bool writes) {
  require_live(pointer[0], site);
  if (pointer[1] >= heap::length_of(pointer[0]))
    return;
  const Shape shape = shape_of(pointer[0]);
  const char* cell = heap::cells_of(pointer[0]) + pointer[1] * cell_bytes(shape);
  if (writes)
    write(pointer, cell, shape, site);
  else
    read(pointer, cell, shape, site);
}

void ExaminedMemory::allocated(heap::Ref ref, Site site) {
  if (!is_on_)
    return;
  const Shape shape = shape_of(ref);
  const examine::Cells cells = cells_at(heap::cells_of(ref), shape);
  if (machine_.settings.jit.collects)
    detector_.forget(cells, bytes_of(ref));
  detector_.allocate(cells, site);
}

void ExaminedMemory::freeing(heap::Ref ref, Site site) {
  if (!is_on_)
    return;
  const examine::Block block = block_of(ref);
  const size_t bytes = cell_bytes(shape_of(ref));
  if (const auto race =
          detector_.free(block, has_threads_ ? heap::length_of(ref) * bytes : 0, site))
    fail_for_race(ref, (race->address - block.cells.address + bytes - 1) / bytes, site,
                  race->earlier);
}

std::string_view ExaminedMemory::operation_at(Site site) const {
  const Backtrace::Call call = sites_.backtrace_of(site).calls[0];
  return info(machine_.definition_of(call.function).instructions[call.origin].op).spelling;
}

std::string ExaminedMemory::passage(std::string_view heading, Site site) const {
  const Backtrace trace = sites_.backtrace_of(site);
  const Diagnostic place = diagnose(machine_.program, machine_.module, trace.calls[0], "");
  return fmt::format("{} at {}\n{}{}", heading, printable(place.place), place.excerpt,
                     describe(machine_, trace));
}

void ExaminedMemory::require_certainty() const {
  if (ordering_.has_skipped)
    throw UnconfirmedRace();
}

void ExaminedMemory::fail_at(Site site, std::string message, const std::string& details) const {
  const Backtrace trace = sites_.backtrace_of(site);
  throw Failure{diagnose(machine_.program, machine_.module, trace.calls[0], std::move(message)),
                describe(machine_, trace) + details};
}

void ExaminedMemory::fail_for_race(heap::Ref ref, uint64_t index, Site site, Site earlier) {
  require_certainty();
  fail_at(site,
          fmt::format("data race: this {} and another thread's {} touch the cell at index {}, and "
                      "nothing orders them",
                      operation_at(site), operation_at(earlier), index),
          passage(fmt::format("the earlier {} was", operation_at(earlier)), earlier) +
              passage(fmt::format("the memory, {} long, was allocated",
                                  counted(heap::length_of(ref), "cell")),
                      detector_.allocation_site(block_of(ref).cells)));
}

// The page may have been given back, so the instruction must say what was freed.
void ExaminedMemory::fail_for_freed(heap::Ref ref, Site site) {
  const std::optional<examine::RaceDetector::Freed> freed =
      detector_.find_freed({{std::bit_cast<uintptr_t>(heap::cells_of(ref)), 0}, life_of(ref)});
  const std::string_view operation = operation_at(site);
  const bool uses_mvar = operation == "take" || operation == "put" ||
                         (freed && operation_at(freed->allocated) == "mvar");
  std::string message =
      operation == "free" ? describe(machine_, jit::Fault::double_free)
      : uses_mvar         ? std::string(freed_mvar_message)
                          : describe(machine_, operation == "length"          ? jit::Fault::bad_length
                                               : operation.ends_with("store") ? jit::Fault::bad_store
                                                                              : jit::Fault::bad_load);
  if (!freed)
    fail_at(site, std::move(message), "it was freed too long ago to say where\n");
  if (!freed->is_ordered && !uses_mvar) {
    require_certainty();
    message = fmt::format("data race: {}, by another thread, and nothing orders the two", message);
  }
  fail_at(site, std::move(message),
          passage("it was freed", freed->freed) + passage("it was allocated", freed->allocated));
}

std::string ExaminedMemory::describe_leaks() {
  constexpr size_t most_sites = 5;
  std::map<Site, uint64_t> counts;
  machine_.heap.for_each_allocation([&](const heap::Allocation& leak) {
    if (!machine_.is_data(leak.ref))
      ++counts[detector_.allocation_site(block_of(leak.ref).cells)];
  });
  std::vector<std::pair<Site, uint64_t>> sites(counts.begin(), counts.end());
  std::ranges::stable_sort(sites, std::greater(), &std::pair<Site, uint64_t>::second);
  std::string text;
  for (const auto& [site, count] : std::span(sites).first(std::min(sites.size(), most_sites)))
    text += passage(fmt::format("{} {} allocated", count, count == 1 ? "was" : "were"), site);
  if (sites.size() > most_sites)
    text += fmt::format("the rest were allocated at {}\n",
                        counted(sites.size() - most_sites, "other place"));
  return text;
}

}  // namespace briljit::vm
