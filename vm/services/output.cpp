#include "vm/services/output.h"

#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/scope_exit.h"

namespace briljit::vm {

Output::Output(OutputSink& sink, bool shared)
    : sink_(sink),
      shared_(shared),
      by_line_(sink.wants_each_line()),
      buffer_(std::make_unique_for_overwrite<char[]>(capacity)) {
  sink_.attach(this);
}

Output::~Output() {
  sink_.attach(nullptr);
  for (const Tray* tray : trays_)
    delete tray;
}

bool Output::flush_for_good() {
  if (writing_.exchange(true))
    return false;
  write_all({});
  return true;
}

int Output::append(std::string_view text) {
  int error = 0;
  if (text.size() > capacity - size_)
    error = sink_.write({buffer_.get(), size_.exchange(0)});
  if (text.size() > capacity)
    return error != 0 ? error : sink_.write(text);
  std::copy(text.begin(), text.end(), buffer_.get() + size_);
  commit(size_ + text.size());
  return error;
}

int Output::write_all(std::string_view extra) {
  struct Cursor {
    const Tray* tray;
    uint32_t run, end;
    // The heap has its greatest on top.
    bool operator<(const Cursor& other) const {
      return tray->runs[run].first_number > other.tray->runs[other.run].first_number;
    }
  };
  Cursor heap[max_trays];
  Cursor* end = heap;
  for (const Tray* tray : trays_)
    if (tray != nullptr && tray->run_count != 0)
      *end++ = {tray, 0, tray->run_count};
  std::make_heap(heap, end);
  int error = 0;
  while (end != heap && error == 0) {
    std::pop_heap(heap, end);
    Cursor& next = end[-1];
    const uint32_t start = next.run == 0 ? 0 : next.tray->runs[next.run - 1].end.load();
    error = append({next.tray->text + start, next.tray->runs[next.run].end - start});
    if (++next.run == next.end)
      --end;
    else
      std::push_heap(heap, end);
  }
  error = error != 0 ? error : append(extra);
  return error != 0 ? error : sink_.write({buffer_.get(), size_.exchange(0)});
}

// `mutex_` is held, if the output is shared.
void Output::flush(std::string_view extra) {
  ++times_locked_;
  for (Tray* tray : trays_)
    if (tray != nullptr)
      tray->mutex.lock();
  // A signal handler that has taken over is about to end the process.
  while (writing_.exchange(true))
    pause();
  const ScopeExit empties([&] {
    size_ = 0;
    for (Tray* tray : trays_) {
      if (tray == nullptr)
        continue;
      tray->run_count = tray->next_number = 0;
      tray->mutex.unlock();
    }
    writing_ = false;
    sink_.note_flushed();
  });
  if (const int error = write_all(extra))
    throw OutputError{error};
}

// False if it is full. The releases pair with the loads in a signal handler.
bool Output::add_to_tray(uint32_t worker, std::string_view line) {
  std::atomic<Tray*>& slot = trays_[worker % max_trays];
  if (slot == nullptr) {
    const std::lock_guard lock(mutex_);
    if (slot == nullptr)
      slot = new Tray;
  }
  Tray& tray = *slot;
  const std::lock_guard lock(tray.mutex);
  const uint32_t runs = tray.run_count;
  const uint32_t size = runs == 0 ? 0 : tray.runs[runs - 1].end.load();
  if (line.size() > capacity - size || runs == Tray::max_runs)
    return false;
  std::memcpy(tray.text + size, line.data(), line.size());
  const uint64_t number = next_number_++;
  const bool extends = std::exchange(tray.next_number, number + 1) == number;
  Tray::Run& run = tray.runs[extends ? runs - 1 : runs];
  run.end.store(size + line.size(), std::memory_order_release);
  if (!extends) {
    run.first_number = number;
    tray.run_count.store(runs + 1, std::memory_order_release);
  }
  return true;
}

void Output::print_line(uint32_t worker, std::string_view line) {
  if (shared_ && !by_line_ && add_to_tray(worker, line))
    return;
  std::unique_lock lock(mutex_, std::defer_lock);
  if (shared_)
    lock.lock();
  if (shared_ || by_line_ || line.size() > capacity - size_)
    return flush(line);
  append(line);
}

void Output::print_int_slowly(uint32_t worker, int64_t value) {
  char text[max_formatted_bytes];
  char* end = format_int(text, value);
  *end = '\n';
  print_line(worker, {text, end + 1});
}

}  // namespace briljit::vm
