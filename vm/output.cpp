#include "vm/output.h"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "vm/stop_signals.h"

namespace briljit::vm {
namespace {

// Only signal handlers read it.
std::atomic<Output*> signalled_output = nullptr;

}  // namespace

int write_fully(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(descriptor, bytes.data(), bytes.size());
    pollfd ready{descriptor, POLLOUT, 0};
    if (written >= 0)
      bytes.remove_prefix(written);
    else if (errno == EAGAIN)
      poll(&ready, 1, -1);
    else if (errno != EINTR)
      return errno;
  }
  return 0;
}

Output::Output(bool shared)
    : shared_(shared),
      by_line_(isatty(STDOUT_FILENO) != 0),
      buffer_(std::make_unique_for_overwrite<char[]>(capacity)) {
  signalled_output = this;
  set_last_words(flush_in_signal_handler);
}

Output::~Output() {
  signalled_output = nullptr;
  for (const Tray* tray : trays_)
    delete tray;
}

bool Output::flush_in_signal_handler() {
  Output* output = signalled_output;
  if (output == nullptr)
    return true;
  if (output->writing_.exchange(true))
    return false;
  output->write_all({});
  return true;
}

int Output::append(std::string_view text) {
  int error = 0;
  if (text.size() > capacity - size_)
    error = write_fully(STDOUT_FILENO, {buffer_.get(), size_.exchange(0)});
  if (text.size() > capacity)
    return error != 0 ? error : write_fully(STDOUT_FILENO, text);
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
  return error != 0 ? error : write_fully(STDOUT_FILENO, {buffer_.get(), size_.exchange(0)});
}

// `mutex_` is held, if the output is shared.
void Output::flush(std::string_view extra) {
  ++times_locked_;
  for (Tray* tray : trays_)
    if (tray != nullptr)
      tray->mutex.lock();
  while (writing_.exchange(true))
    pause();
  const int error = write_all(extra);
  size_ = 0;
  for (Tray* tray : trays_) {
    if (tray == nullptr)
      continue;
    tray->run_count = tray->next_number = 0;
    if (!is_closed_)
      tray->mutex.unlock();
  }
  writing_ = false;
  if (const int signal = pending_stop_signal())
    die_of(signal);
  if (error != 0)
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

void Output::close() {
  mutex_.lock();
  is_closed_ = true;
  flush();
}

}  // namespace briljit::vm
