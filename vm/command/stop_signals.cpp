#include "vm/command/stop_signals.h"

#include <unistd.h>

#include <atomic>
#include <csignal>

#include "base/processor.h"

namespace briljit::vm {
namespace {

// If nobody reads the output, writing it must not keep the process alive for longer than this.
constexpr unsigned seconds_for_last_words = 2;

// Only these handlers and their accessors use them.
std::atomic<LastWords> current_last_words = nullptr;
std::atomic<int> stop_signal = 0;

void install(int signal, void (*handler)(int)) {
  struct sigaction action {};
  action.sa_handler = handler;
  action.sa_flags = SA_ONSTACK | SA_NODEFER;
  sigaction(signal, &action, nullptr);
}

void unblock(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  pthread_sigmask(SIG_UNBLOCK, &set, nullptr);
}

BRILJIT_SIGNAL_HANDLER void on_alarm(int /*signal*/) {
  die_of(stop_signal);
}

BRILJIT_SIGNAL_HANDLER void on_stop_signal(int signal) {
  if (stop_signal.exchange(signal) == 0) {
    install(SIGALRM, on_alarm);
    unblock(SIGALRM);
    alarm(seconds_for_last_words);
  }
  if (const LastWords last_words = current_last_words; last_words == nullptr || last_words())
    die_of(signal);
}

}  // namespace

void catch_stop_signals() {
  for (const int signal : {SIGINT, SIGTERM})
    if (struct sigaction before{};
        sigaction(signal, nullptr, &before) == 0 && before.sa_handler != SIG_IGN)
      install(signal, on_stop_signal);
}

void set_last_words(LastWords last_words) {
  current_last_words = last_words;
}

int pending_stop_signal() {
  return stop_signal;
}

void die_of(int signal) {
  std::signal(signal, SIG_DFL);
  unblock(signal);
  raise(signal);
  _exit(128 + signal);
}

}  // namespace briljit::vm
