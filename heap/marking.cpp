#include "heap/marking.h"

#include <sched.h>

#include "base/processor.h"

namespace briljit::heap {
namespace {

// Waking a helper takes about as long as this many steps.
constexpr size_t steps_alone = 20'000;
constexpr size_t steps_between_offers = 512;
// More cells than this are halved before any is read, so that they can be shared.
constexpr uint64_t most_cells_at_once = 64;
// So many allocations are on their way into the cache while an earlier one is read.
constexpr size_t fetches_ahead = 8;
constexpr int spins_before_yielding = 200;

constexpr bool may_be_reference(uint64_t word) {
  return word / whole_bit == 1;
}

// Small numbers and the pattern name nothing, inside the heap or out.
constexpr bool may_name_something(uint64_t word) {
  return word != static_cast<uint64_t>(static_cast<int32_t>(word));
}

}  // namespace

// The first comes off the stack first, which is usually the order of their addresses.
[[gnu::always_inline]] inline void Marking::Marker::push_words(const uint64_t* cells,
                                                               uint64_t count, uint64_t cell_words,
                                                               uint64_t traced) {
  for (const uint64_t* cell = cells + count * cell_words; cell != cells;) {
    cell -= cell_words;
    if (may_name_something(cell[0]))
      stack.emplace_back().word = cell[0];
    if (traced > 1 && may_name_something(cell[1]))
      stack.emplace_back().word = cell[1];
  }
}

// Two workers may both find an allocation unmarked. Reading it twice does no harm, and is rarer
// than an atomic exchange for each would be cheap. The marks order nothing.
[[gnu::always_inline]] inline void Marking::Marker::visit(uint64_t word) {
  const char* cells = cells_of(word);
  const auto address = std::bit_cast<uint64_t>(cells);
  PageInfo* page = may_be_reference(word) ? marking_.pages_.find(address) : nullptr;
  const uint64_t slot = page == nullptr ? 0 : page->slot_of(address);
  if (page == nullptr || slot >= page->capacity || page->offset_of(slot) != address % page_bytes)
    return visit_outside(word);
  const std::atomic_ref mark(page->marks[slot]);
  const uint64_t length = (header(cells) | whole_bit) - word;
  if (length - 1 >= generation_step || is_free(word) || header(cells) == 0)
    return visit_outside(word);
  if (mark.load(std::memory_order_relaxed) != 0)
    return;
  mark.store(1, std::memory_order_relaxed);
  if (const std::atomic_ref has_marks(page->has_marks); !has_marks.load(std::memory_order_relaxed))
    has_marks.store(true, std::memory_order_relaxed);
  marked_bytes += page->stride;

  const Tracing tracing = page->tracing;
  const auto* words = reinterpret_cast<const uint64_t*>(cells);
  if (tracing.count == 0 || (tracing.only_if_first_is != 0 && *words != tracing.only_if_first_is))
    return;
  if (length <= most_cells_at_once)
    push_words(words + tracing.first, length, tracing.cell_words, tracing.count);
  else
    stack.push_back({std::bit_cast<uint64_t>(words + tracing.first), length, tracing.cell_words,
                     tracing.count});
}

void Marking::Marker::visit_outside(uint64_t word) {
  if (!marking_.outside_)
    return;
  const std::span<const uint64_t> words = marking_.outside_(word);
  push_words(words.data(), words.size(), 1, 1);
}

void Marking::add_root(uint64_t word) {
  if (!may_name_something(word))
    return;
  first_.visit(word);
  // Compiled code finds a reference's cells by two shifts, and may have stopped between them.
  constexpr int generation_bits = 64 - generation_shift;
  const bool is_shifted = word % (uint64_t{1} << generation_bits) == 0;
  for (const uint64_t address :
       {word, is_shifted ? word >> (generation_bits - address_shift) : 0}) {
    const PageInfo* page = pages_.find(address);
    if (page != nullptr && page->slot_of(address) < page->capacity)
      first_.visit(reference_to(std::bit_cast<const char*>(
          address - address % page_bytes + page->offset_of(page->slot_of(address)))));
  }
}

void Marking::Marker::open_last() {
  Item cells = stack.back();
  stack.pop_back();
  while (cells.count > most_cells_at_once) {
    const uint64_t kept = cells.count / 2;
    stack.push_back({cells.word + 8 * kept * cells.cell_words, cells.count - kept, cells.cell_words,
                     cells.traced_words});
    cells.count = kept;
  }
  push_words(std::bit_cast<const uint64_t*>(cells.word), cells.count, cells.cell_words,
             cells.traced_words);
}

bool Marking::Marker::work(size_t steps) {
  uint64_t fetching[fetches_ahead];
  for (size_t oldest = 0, newest = 0;;) {
    if (newest - oldest < fetches_ahead && newest < steps && !stack.empty()) {
      if (stack.back().count != 0) {
        steps -= std::min<size_t>(steps, most_cells_at_once / 8);
        open_last();
        continue;
      }
      const uint64_t word = fetching[newest++ % fetches_ahead] = stack.back().word;
      stack.pop_back();
      __builtin_prefetch(cells_of(word) + header_offset);
      __builtin_prefetch(cells_of(word) + header_offset + 64);
    } else if (oldest != newest) {
      visit(fetching[oldest++ % fetches_ahead]);
    } else {
      return stack.empty();
    }
  }
}

size_t Marking::run(const std::function<void()>& enlist) {
  // A list cannot be shared, however long it is.
  while (!first_.work(steps_alone)) {
    if (first_.stack.size() > 1) {
      enlist();
      break;
    }
  }
  take_part(first_);
  const std::lock_guard lock(mutex_);
  return marked_bytes_;
}

void Marking::help() {
  Marker marker(*this);
  if (take_more(marker))
    take_part(marker);
}

// The marker counts as busy.
void Marking::take_part(Marker& marker) {
  do {
    while (!marker.work(steps_between_offers))
      if (hungry_ > packet_count_ && marker.stack.size() > 1)
        give_half(marker);
    const std::lock_guard lock(mutex_);
    marked_bytes_ += std::exchange(marker.marked_bytes, 0);
    --busy_;
  } while (take_more(marker));
}

// The oldest items lead to the most work, so they are dealt out in turn.
void Marking::give_half(Marker& marker) {
  constexpr size_t largest_packet = 4096;
  std::vector<Item>& stack = marker.stack;
  std::vector<Item> packet;
  size_t kept = stack.size() - std::min(stack.size(), 2 * largest_packet);
  for (size_t i = kept; i < stack.size(); i += 2) {
    packet.push_back(stack[i]);
    if (i + 1 < stack.size())
      stack[kept++] = stack[i + 1];
  }
  stack.resize(kept);
  const std::lock_guard lock(mutex_);
  packets_.push_back(std::move(packet));
  packet_count_ = packets_.size();
}

// False once nobody has any work left.
bool Marking::take_more(Marker& marker) {
  ++hungry_;
  for (int spins = 0;; ++spins) {
    if (packet_count_ == 0 && busy_ != 0) {
      if (spins < spins_before_yielding)
        processor::relax();
      else
        sched_yield();
      continue;
    }
    const std::lock_guard lock(mutex_);
    if (packets_.empty() && busy_ != 0)
      continue;
    --hungry_;
    if (packets_.empty())
      return false;
    marker.stack = std::move(packets_.back());
    packets_.pop_back();
    packet_count_ = packets_.size();
    ++busy_;
    return true;
  }
}

}  // namespace briljit::heap
