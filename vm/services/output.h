// The lines that a run prints. In a program with threads, each worker keeps its lines in a tray of
// its own, and numbers them from one counter. Merging the trays by those numbers gives the order
// that synchronisation implies.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <string_view>

#include "vm/services/format.h"
#include "vm/services/output_sink.h"

namespace briljit::vm {

// Thrown when the sink cannot be written.
struct OutputError {
  int error;
};

class Output {
 public:
  // It is `shared` if several workers may print.
  Output(OutputSink& sink, bool shared);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void print_line(uint32_t worker, std::string_view line);
  void print_int(uint32_t worker, int64_t value) {
    if (shared_ || by_line_ || size_ > capacity - max_formatted_bytes)
      return print_int_slowly(worker, value);
    char* end = format_int(buffer_.get() + size_, value);
    *end = '\n';
    commit(end + 1 - buffer_.get());
  }
  // No worker may be printing.
  void drain() { flush(); }
  // How often the workers' trays had to be stopped and merged.
  uint64_t times_locked() const { return times_locked_; }

  // For a signal handler that is about to end the process: writes what it can. False if a flush is
  // under way.
  bool flush_for_good();

 private:
  static constexpr size_t capacity = size_t{64} << 10;

  static constexpr size_t max_trays = 64;

  struct Tray {
    // Lines with consecutive numbers.
    struct Run {
      uint64_t first_number;
      std::atomic<uint32_t> end;
    };
    static constexpr size_t max_runs = 1024;

    std::mutex mutex;          // Protects the rest, except from a signal handler.
    uint64_t next_number = 0;  // That would extend the last run.
    std::atomic<uint32_t> run_count = 0;
    Run runs[max_runs];
    char text[capacity];
  };

  void print_int_slowly(uint32_t worker, int64_t value);
  bool add_to_tray(uint32_t worker, std::string_view line);
  // These two allocate nothing, and return errno or zero.
  int append(std::string_view text);
  int write_all(std::string_view extra);
  // The release pairs with the load in a signal handler on any worker.
  void commit(size_t size) { size_.store(size, std::memory_order_release); }
  void flush(std::string_view extra = {});

  OutputSink& sink_;
  const bool shared_;
  const bool by_line_;
  std::mutex mutex_;  // Protects the buffer if it is shared, and adding a tray.
  std::array<std::atomic<Tray*>, max_trays> trays_{};
  uint64_t times_locked_ = 0;
  std::unique_ptr<char[]> buffer_;
  std::atomic<size_t> size_ = 0;
  std::atomic<bool> writing_ = false;  // Keeps a flush and a signal handler apart.
  alignas(64) std::atomic<uint64_t> next_number_ = 1;
};

}  // namespace briljit::vm
