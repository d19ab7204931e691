// Standard output: one buffer for all workers, so that lines keep the order that synchronisation
// gives them. SIGINT and SIGTERM write out what it holds.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string_view>

#include "base/processor.h"
#include "vm/format.h"

namespace briljit::vm {

// Thrown when standard output cannot be written.
struct OutputError {
  int error;
};

class Output {
 public:
  // There is only one at a time, since it takes over the signals.
  explicit Output(bool shared);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void print_line(std::string_view line);
  void print_int(int64_t value) {
    if (shared_ || by_line_ || size_ > capacity - max_formatted_bytes)
      return print_int_slowly(value);
    char* end = format_int(buffer_.get() + size_, value);
    *end = '\n';
    commit(end + 1 - buffer_.get());
  }
  // Flushes, and blocks every later print for good.
  void close();

  // For a fault that a signal reports: writes what it can.
  static void flush_in_signal_handler();

 private:
  static constexpr size_t capacity = size_t{64} << 10;

  BRILJIT_SIGNAL_HANDLER static void on_signal(int signal);
  void print_int_slowly(int64_t value);
  // The release pairs with the load in a signal handler on any worker.
  void commit(size_t size) { size_.store(size, std::memory_order_release); }
  void flush(std::string_view extra = {});

  const bool shared_;
  const bool by_line_;
  std::mutex mutex_;  // Protects the buffer, if it is shared.
  std::unique_ptr<char[]> buffer_;
  std::atomic<size_t> size_ = 0;
  std::atomic<bool> writing_ = false;  // Keeps a flush and a signal handler apart.
  std::atomic<int> deferred_signal_ = 0;
};

// Returns errno, or zero.
int write_fully(int descriptor, std::string_view bytes);

}  // namespace briljit::vm
