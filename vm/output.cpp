#include "vm/output.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstring>

namespace briljit::vm {
namespace {

// Only signal handlers read it.
std::atomic<Output*> signalled_output = nullptr;

[[noreturn]] void die_of(int signal) {
  std::signal(signal, SIG_DFL);
  raise(signal);
  _exit(128 + signal);
}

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
  struct sigaction action {};
  action.sa_handler = on_signal;
  action.sa_flags = SA_ONSTACK | SA_NODEFER;
  for (const int signal : {SIGINT, SIGTERM}) {
    // A shell starts a background job with SIGINT ignored, and that should stay so.
    struct sigaction before {};
    if (sigaction(signal, &action, &before) == 0 && before.sa_handler == SIG_IGN)
      sigaction(signal, &before, nullptr);
  }
}

Output::~Output() {
  signalled_output = nullptr;
}

void Output::flush_in_signal_handler() {
  Output* output = signalled_output;
  if (output != nullptr && !output->writing_.exchange(true))
    write_fully(STDOUT_FILENO, {output->buffer_.get(), output->size_});
}

void Output::on_signal(int signal) {
  Output* output = signalled_output;
  if (output == nullptr)
    die_of(signal);
  // If nobody reads the output, writing it must not keep the process alive.
  if (output->deferred_signal_.exchange(signal) == 0)
    alarm(2);
  // A flush that is under way ends the process when it is done.
  if (output->writing_.exchange(true))
    return;
  write_fully(STDOUT_FILENO, {output->buffer_.get(), output->size_});
  die_of(signal);
}

void Output::flush(std::string_view extra) {
  while (writing_.exchange(true))
    pause();
  int error = write_fully(STDOUT_FILENO, {buffer_.get(), size_});
  if (error == 0)
    error = write_fully(STDOUT_FILENO, extra);
  size_ = 0;
  writing_ = false;
  if (deferred_signal_ != 0)
    die_of(deferred_signal_);
  if (error != 0)
    throw OutputError{error};
}

void Output::print_line(std::string_view line) {
  std::unique_lock lock(mutex_, std::defer_lock);
  if (shared_)
    lock.lock();
  if (by_line_ || line.size() > capacity - size_)
    return flush(line);
  std::memcpy(buffer_.get() + size_, line.data(), line.size());
  commit(size_ + line.size());
}

void Output::print_int_slowly(int64_t value) {
  char text[max_formatted_bytes];
  char* end = format_int(text, value);
  *end = '\n';
  print_line({text, end + 1});
}

void Output::close() {
  mutex_.lock();
  flush();
}

}  // namespace briljit::vm
