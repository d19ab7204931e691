#include "heap/marking.h"

#include "base/backoff.h"
#include "heap/tagged_cells.h"

namespace briljit::heap {
namespace {

// Waking a helper that sleeps takes about as long as this many steps.
constexpr size_t steps_alone = 20'000;
constexpr size_t steps_between_offers = 512;
// More cells than this are halved before any is read, so that they can be shared.
constexpr uint64_t most_cells_at_once = 64;
// So many allocations are on their way into the cache while an earlier one is read.
constexpr size_t fetches_ahead = 16;
constexpr int bytes_ahead = 1024;

constexpr bool may_be_reference(uint64_t word) {
  return word / typed_bit == status_bits / typed_bit && !is_free(word);
}

// The word may be junk, so this is no arithmetic on pointers.
void fetch(uint64_t word, int offset) {
  __builtin_prefetch(std::bit_cast<const void*>(std::bit_cast<int64_t>(cells_of(word)) + offset));
}

// Small numbers and the pattern name nothing, inside the heap or out.
constexpr bool may_name_something(uint64_t word) {
  return word != static_cast<uint64_t>(static_cast<int32_t>(word));
}

}  // namespace

Marking::Marking(const PageMap& pages, Outside outside, std::span<Page* const> old_pages)
    : pages_(pages), outside_(std::move(outside)) {
  for (const Page* page : old_pages)
    if (pages[page].has_marks && pages[page].tracing.count != 0)
      first_.push({std::bit_cast<uint64_t>(page), 1, 0, 0});
}

void Marking::Marker::push(Item item) {
  if (depth == stack.size())
    stack.resize(2 * depth + 1);
  stack[depth++] = item;
}

// A marker at work, with all that it needs at each step in registers.
class Marking::Walk {
 public:
  Walk(const Marking& marking, Marker& marker) : marking_(marking), marker_(marker) { load(); }
  Walk(const Walk&) = delete;
  Walk& operator=(const Walk&) = delete;
  ~Walk() { store(); }

  // What lies in the page of the last allocation was probably made just after it, and has been
  // fetched with that. Anything else waits its turn while it is fetched.
  [[gnu::always_inline]] void run(size_t steps) {
    uint64_t fetching[fetches_ahead]{};
    for (size_t oldest = 0, newest = 0;;) {
      uint64_t word = 0;
      if (top_ != bottom_ && steps != 0) {
        --steps;
        if ((--top_)->count != 0) {
          if (top_->cell_words != 0) {
            open(*top_);
          } else {
            store();
            marking_.revisit(marker_, *std::bit_cast<const Page*>(top_->word));
            load();
            steps -= std::min(steps, steps_between_offers);
          }
          continue;
        }
        word = top_->word;
        if (page_number(word) != last_page_) {
          fetch(word, header_offset);
          fetch(word, header_offset + 64);
          word = std::exchange(fetching[newest++ % fetches_ahead], word);
          if (newest - oldest <= fetches_ahead)
            continue;
          ++oldest;
        }
        fetch(word, bytes_ahead);
      } else if (oldest != newest) {
        word = fetching[oldest++ % fetches_ahead];
      } else {
        return;
      }
      visit(word);
    }
  }

 private:
  // No step pushes more.
  static constexpr ptrdiff_t room_for_a_step = 2 * most_cells_at_once + 64;

  static uint64_t page_number(uint64_t word) {
    return std::bit_cast<uint64_t>(cells_of(word)) / page_bytes;
  }

  [[gnu::always_inline]] void load() {
    if (marker_.stack.size() < marker_.depth + 2 * room_for_a_step)
      marker_.stack.resize(2 * (marker_.depth + room_for_a_step));
    bottom_ = marker_.stack.data();
    top_ = bottom_ + marker_.depth;
    limit_ = bottom_ + marker_.stack.size() - room_for_a_step;
  }

  [[gnu::always_inline]] void store() {
    marker_.depth = top_ - bottom_;
    marker_.marked_bytes += std::exchange(marked_bytes_, 0);
  }

  // The first comes off the stack first, which is usually the order of their addresses.
  [[gnu::always_inline]] void push_words(const uint64_t* cells, uint64_t count, uint64_t cell_words,
                                         uint64_t traced) {
    for (const uint64_t* cell = cells + count * cell_words; cell != cells;) {
      cell -= cell_words;
      if (may_name_something(cell[0]))
        *top_++ = {cell[0], 0, 0, 0};
      if (traced > 1 && may_name_something(cell[1]))
        *top_++ = {cell[1], 0, 0, 0};
    }
    if (top_ >= limit_) [[unlikely]] {
      store();
      load();
    }
  }

  [[gnu::always_inline]] void open(Item cells) {
    while (cells.count > most_cells_at_once) {
      const uint64_t kept = cells.count / 2;
      *top_++ = {cells.word + 8 * kept * cells.cell_words, cells.count - kept, cells.cell_words,
                 cells.traced_words};
      cells.count = kept;
    }
    push_words(std::bit_cast<const uint64_t*>(cells.word), cells.count, cells.cell_words,
               cells.traced_words);
  }

  [[gnu::always_inline]] void push_wide(char* cells, uint64_t length) {
    const WideRest* table = page_of(cells)->wide_table;
    for (uint64_t i = 0; table != nullptr && i < length; ++i)
      if (tags_of(cells, length)[i] == wide_tag)
        push_words(&table[first_wide_entry(cells) + i].second, 1, 1, 1);
  }

  // Two workers may both find an allocation unmarked. That is rare, and reading it twice does no
  // harm, so there is no atomic exchange. The marks order nothing.
  [[gnu::always_inline]] void visit(uint64_t word) {
    const char* cells = cells_of(word);
    const auto address = std::bit_cast<uint64_t>(cells);
    if (page_number(word) != last_page_) {
      last_page_ = page_number(word);
      page_ = marking_.pages_.find(address);
    }
    const uint64_t slot = page_ == nullptr ? 0 : page_->slot_of(address);
    const bool is_slot = may_be_reference(word) && page_ != nullptr && slot < page_->capacity &&
                         page_->offset_of(slot) == address % page_bytes;
    // Junk may be the reference that a free slot will have next, which is just below its header.
    const uint64_t stated = is_slot ? header(cells) : 0;
    const uint64_t length = stated != 0 && !is_free(stated) ? (stated | status_bits) - word : 0;
    if (length - 1 >= max_length) [[unlikely]] {
      const auto words = marking_.outside_ ? marking_.outside_(word) : std::span<const uint64_t>();
      return push_words(words.data(), words.size(), 1, 1);
    }
    const std::atomic_ref mark(page_->marks[slot]);
    if (mark.load(std::memory_order_relaxed) != 0)
      return;
    mark.store(1, std::memory_order_relaxed);
    if (const std::atomic_ref any(page_->has_marks); !any.load(std::memory_order_relaxed))
      any.store(true, std::memory_order_relaxed);
    marked_bytes_ += page_->stride;

    const Tracing& tracing = page_->tracing;
    const auto* words = reinterpret_cast<const uint64_t*>(cells);
    if (tracing.count == 0 || (tracing.only_if_first_is != 0 && *words != tracing.only_if_first_is))
      return;
    if (tracing.has_wide_references) [[unlikely]]
      push_wide(cells_of(word), length);
    if (length <= most_cells_at_once) [[likely]]
      push_words(words + tracing.first, length, tracing.cell_words, tracing.count);
    else
      open({std::bit_cast<uint64_t>(words + tracing.first), length, tracing.cell_words,
            tracing.count});
  }

  const Marking& marking_;
  Marker& marker_;
  Item *bottom_ = nullptr, *top_ = nullptr, *limit_ = nullptr;
  uint64_t last_page_ = 0;
  PageInfo* page_ = nullptr;
  size_t marked_bytes_ = 0;
};

bool Marking::work(Marker& marker, size_t steps) {
  Walk(*this, marker).run(steps);
  return marker.depth == 0;
}

// The page is the one that the word would name as a reference, or null if there is none.
[[gnu::always_inline]] inline bool Marking::may_name_unmarked(uint64_t word,
                                                              const PageInfo* page) const {
  const auto address = std::bit_cast<uint64_t>(cells_of(word));
  const uint64_t slot = page == nullptr ? 0 : page->slot_of(address);
  if (page == nullptr || slot >= page->capacity)
    return outside_ && may_name_something(word);
  if (std::atomic_ref(page->marks[slot]).load(std::memory_order_relaxed) == 0)
    return true;
  // The name of something outside may look like an address in a marked slot.
  return outside_ &&
         (page->offset_of(slot) != address % page_bytes || reference_to(cells_of(word)) != word);
}

// Pushes what the page's marked slots name, unless that is marked too and so has its own turn.
// Memory is then read in the order of its addresses, however a list winds through it. It is quicker
// to read the whole of a slot than to work out which words count, and can only keep more garbage.
void Marking::revisit(Marker& marker, const Page& page) const {
  const PageInfo info = pages_[&page];
  const WideRest* const wide = info.tracing.has_wide_references ? page.wide_table.load() : nullptr;
  const auto is_wanted = [&](uint64_t word) {
    const char* const named = cells_of(word);
    if (page_of(named) == &page)
      return may_name_unmarked(word, &info);
    return may_name_unmarked(
        word, may_be_reference(word) ? pages_.find(std::bit_cast<uint64_t>(named)) : nullptr);
  };
  static constexpr uint64_t zeros[cell_bytes_in(size_classes - 1) / 8]{};
  const uint64_t* previous = zeros;
  for (uint64_t first = 0; first < info.capacity; first += PageInfo::marks_at_once) {
    const auto* const start = reinterpret_cast<const char*>(&page) + info.offset_of(first);
    for (uint64_t marked = info.marks_from(first); marked != 0; marked &= marked - 1) {
      const char* const cells = start + size_t{info.stride} * std::countr_zero(marked);
      const auto* const words = reinterpret_cast<const uint64_t*>(cells);
      __builtin_prefetch(cells + 4 * bytes_ahead);
      // Neighbours have many words in common, such as the ends of lists.
      for (size_t i = 0; i < info.slot_words; ++i)
        if (words[i] != previous[i] && is_wanted(words[i])) [[unlikely]]
          marker.push({words[i], 0, 0, 0});
      previous = words;
      if (wide != nullptr) [[unlikely]]
        marker.push({std::bit_cast<uint64_t>(&wide[first_wide_entry(cells)].second),
                     info.slot_words, 2, 1});
    }
  }
}

void Marking::add_root(uint64_t word) {
  // A small number is no reference, but it may be a low address.
  if (may_name_something(word))
    first_.push({word, 0, 0, 0});
  // Compiled code may have stopped between the two shifts that find a reference's cells.
  const bool is_shifted = word % (uint64_t{1} << cells_left_shift) == 0;
  for (const uint64_t address : {word, is_shifted ? word >> cells_right_shift : 0}) {
    const PageInfo* page = pages_.find(address);
    if (page != nullptr && page->slot_of(address) < page->capacity)
      first_.push({reference_to(std::bit_cast<const char*>(
                       address - address % page_bytes + page->offset_of(page->slot_of(address)))),
                   0, 0, 0});
  }
}

size_t Marking::run(bool helpers_are_awake, const std::function<void()>& enlist) {
  // A list cannot be shared, however long it is.
  while (!work(first_, helpers_are_awake ? steps_between_offers : steps_alone)) {
    if (first_.depth > 1) {
      enlist();
      break;
    }
  }
  take_part(first_);
  if (has_failed_)
    throw std::bad_alloc();
  const std::lock_guard lock(mutex_);
  return marked_bytes_;
}

void Marking::help() try {
  Marker marker;
  if (take_more(marker))
    take_part(marker);
} catch (const std::bad_alloc&) {
  has_failed_ = true;
}

// The marker counts as busy.
void Marking::take_part(Marker& marker) try {
  do {
    while (!work(marker, steps_between_offers))
      if (hungry_ > packet_count_ && marker.depth > 1)
        give_half(marker);
    const std::lock_guard lock(mutex_);
    marked_bytes_ += std::exchange(marker.marked_bytes, 0);
    --busy_;
  } while (take_more(marker));
} catch (const std::bad_alloc&) {
  has_failed_ = true;
}

// The oldest items lead to the most work, so they are dealt out in turn.
void Marking::give_half(Marker& marker) {
  constexpr size_t largest_packet = 4096;
  std::vector<Item>& stack = marker.stack;
  std::vector<Item> packet;
  size_t kept = marker.depth - std::min(marker.depth, 2 * largest_packet);
  for (size_t i = kept; i < marker.depth; i += 2) {
    packet.push_back(stack[i]);
    if (i + 1 < marker.depth)
      stack[kept++] = stack[i + 1];
  }
  marker.depth = kept;
  const std::lock_guard lock(mutex_);
  packets_.push_back(std::move(packet));
  packet_count_ = packets_.size();
}

// False once nobody has any work left.
bool Marking::take_more(Marker& marker) {
  ++hungry_;
  for (Backoff backoff;; backoff.pause()) {
    if (has_failed_)
      return false;
    if (packet_count_ == 0 && busy_ != 0)
      continue;
    const std::lock_guard lock(mutex_);
    if (packets_.empty() && busy_ != 0)
      continue;
    --hungry_;
    if (packets_.empty())
      return false;
    for (const Item item : packets_.back())
      marker.push(item);
    packets_.pop_back();
    packet_count_ = packets_.size();
    ++busy_;
    return true;
  }
}

}  // namespace briljit::heap
