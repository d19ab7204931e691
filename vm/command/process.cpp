#include "vm/command/process.h"

#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <exception>

#include "base/files.h"
#include "vm/command/standard_output.h"
#include "vm/command/stop_signals.h"

namespace briljit::vm {
namespace {

// It needs no memory, and is safe in a signal handler. If several threads come, the first speaks.
[[noreturn]] void exit_at_once(std::string_view message, std::string_view more = "") {
  static std::atomic<bool> is_ending = false;
  while (is_ending.exchange(true))
    pause();
  StandardOutput::write_buffered();
  for (const std::string_view piece : {{"error: "}, message, more, {"\n"}})
    write_fully(STDERR_FILENO, piece);
  _exit(fault_status);
}

// Reporting an error needs memory too, and oneTBB throws where nothing can catch it when the system
// refuses it a thread.
[[noreturn]] void on_terminate() {
  try {
    if (const std::exception_ptr cause = std::current_exception())
      std::rethrow_exception(cause);
  } catch (const std::bad_alloc&) {
  } catch (const std::runtime_error& refusal) {
    exit_at_once("the system refused: ", refusal.what());
  } catch (...) {
    exit_at_once("internal error, please report it: an exception was not handled");
  }
  exit_at_once("out of memory: the system refused more");
}

BRILJIT_SIGNAL_HANDLER void on_memory_fault(int /*signal*/) {
  exit_at_once("invalid memory access; run without --unchecked to find it");
}

}  // namespace

void set_up_process() {
  // Each pass of the compiler makes and drops large tables. By default the C library would return
  // their memory to the system every time, and take a fault for each page again.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
  // Two compilations at once must not wait for one arena's lock. But a further arena takes 64 MiB
  // of what `ulimit -v` allows.
  rlimit addresses{};
  getrlimit(RLIMIT_AS, &addresses);
  mallopt(M_ARENA_MAX, addresses.rlim_cur == RLIM_INFINITY ? 4 : 1);
  // Such an arena would grow by one system call for each page.
  if (addresses.rlim_cur == RLIM_INFINITY)
    mallopt(M_TOP_PAD, 4 << 20);
  // A failed write is reported where it happens.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  catch_stop_signals();
  std::set_terminate(on_terminate);
}

void set_up_process_for(const Settings& settings) {
  // Without the memory checks, a faulty program can make the processor object instead.
  if (!settings.jit.checks_memory) {
    struct sigaction action {};
    action.sa_flags = SA_ONSTACK;
    action.sa_handler = on_memory_fault;
    sigaction(SIGSEGV, &action, nullptr);
    sigaction(SIGBUS, &action, nullptr);
  }
  // Linux 6.17 sizes a process's futex table by its cores, which makes waking one of thousands of
  // sleepers slow. Older kernels refuse this, and do not need it.
  if (!settings.sched.scheduler->shares_workers) {
    constexpr int futex_hash = 78;
    constexpr int set_slots = 1;
    prctl(futex_hash, set_slots, 8192, 0, 0);
  }
}

}  // namespace briljit::vm
