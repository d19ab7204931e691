#include "vm/profiling/perf_control.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>

#include "base/strings.h"
#include "frontend/diagnostic.h"
#include "sched/sync.h"

namespace briljit::vm {
namespace {

constexpr int64_t seconds_for_an_answer = 5;

}  // namespace

PerfControl::Fifo::Fifo(const std::string& path, int mode) : path(path) {
  if (path.empty())
    return;
  const auto refuse = [&](std::string_view reason) {
    throw LoadError(fmt::format("--perf-control cannot use {}: {}", path, reason));
  };
  struct stat status {};
  if (stat(path.c_str(), &status) != 0)
    refuse(std::strerror(errno));
  if (!S_ISFIFO(status.st_mode))
    refuse("it is not a fifo; make one with mkfifo");
  identity = {status.st_dev, status.st_ino};
  descriptor = open(path.c_str(), mode | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0)
    refuse(errno == ENXIO ? "nothing reads it; run briljit under perf, with --control fifo:" + path
                          : std::strerror(errno));
}

PerfControl::Fifo::~Fifo() {
  if (descriptor >= 0)
    close(descriptor);
}

void PerfControl::Fifo::give_up(std::string_view reason) const {
  throw std::runtime_error(fmt::format("--perf-control: {} {}", reason, path));
}

void PerfControl::Fifo::await(short events) const {
  const int64_t deadline = sched::now_nanoseconds() + seconds_for_an_answer * 1'000'000'000;
  pollfd wanted{descriptor, events, 0};
  for (int64_t left = 0; (left = deadline - sched::now_nanoseconds()) > 0;)
    if (poll(&wanted, 1, static_cast<int>(left / 1'000'000) + 1) > 0)
      return;
  give_up(fmt::format("perf has not answered for {} s on", seconds_for_an_answer));
}

PerfControl::PerfControl(const std::string& commands, const std::string& answers)
    : commands_(commands, O_WRONLY), answers_(answers, O_RDONLY) {
  if (answers.empty())
    return;
  if (commands_.identity == answers_.identity)
    throw LoadError("--perf-control needs two different fifos");
  // An earlier run may have left answers unread. A fifo with no writer reads as ended.
  char stale[256];
  ssize_t count = 0;
  while ((count = read(answers_.descriptor, stale, sizeof stale)) > 0) {
  }
  if (count == 0)
    throw LoadError(fmt::format(
        "--perf-control cannot use {}: nothing writes to it; run briljit under perf, with "
        "--control fifo:{},{}",
        answers, commands, answers));
}

// A write this short is never divided. The answer is "ack\n", which some versions end with a zero.
void PerfControl::send(std::string_view command) {
  commands_.await(POLLOUT);
  if (write(commands_.descriptor, command.data(), command.size()) < 0)
    commands_.give_up("perf no longer reads");
  for (char byte = 0; answers_.descriptor >= 0 && byte != '\n';) {
    answers_.await(POLLIN);
    if (read(answers_.descriptor, &byte, 1) == 0)
      answers_.give_up("perf no longer writes to");
  }
}

void PerfControl::enter() {
  const std::lock_guard lock(mutex_);
  if (open_calls_++ == 0)
    send("enable\n");
}

void PerfControl::leave() {
  const std::lock_guard lock(mutex_);
  if (--open_calls_ == 0)
    send("disable\n");
}

}  // namespace briljit::vm
