// A library to preload. It stands in for perf on AArch64, where user-mode emulation has none. Each
// millisecond it follows the frame pointers as perf_callchain_user() does in Linux's
// arch/arm64/kernel/perf_callchain.c, and writes the addresses as a line on standard error.
#include <sys/time.h>
#include <ucontext.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <csignal>
#include <cstdint>

namespace {

constexpr size_t max_frames = 127;

// The program counter and the frame pointer.
std::array<uint64_t, 2> registers_of(const mcontext_t& machine) {
#ifdef __aarch64__
  return {machine.pc, machine.regs[29]};
#else
  return {static_cast<uint64_t>(machine.gregs[REG_RIP]),
          static_cast<uint64_t>(machine.gregs[REG_RBP])};
#endif
}

// Going through a pipe makes a bad address an error, as it is for the kernel.
bool read_link(const int* ends, uint64_t address, std::array<uint64_t, 2>& link) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return write(ends[1], reinterpret_cast<const void*>(address), sizeof link) == sizeof link &&
         read(ends[0], link.data(), sizeof link) == sizeof link;
}

void on_signal(int /*signal*/, siginfo_t* /*info*/, void* context) {
  const int saved_errno = errno;
  std::array<char, 17 * (max_frames + 1)> line{};
  char* end = line.data();
  const auto add = [&](uint64_t address) {
    end = std::to_chars(end, end + 16, address, 16).ptr;
    *end++ = ' ';
  };
  auto [address, frame] = registers_of(static_cast<ucontext_t*>(context)->uc_mcontext);
  add(address);
  if (int ends[2]; pipe(ends) == 0) {
    std::array<uint64_t, 2> link{};
    for (size_t i = 0; i < max_frames && frame != 0 && frame % 8 == 0; ++i) {
      if (!read_link(ends, frame, link))
        break;
      add(link[1]);
      frame = link[0] > frame ? link[0] : 0;
    }
    close(ends[0]);
    close(ends[1]);
  }
  end[-1] = '\n';
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, line.data(), end - line.data());
  errno = saved_errno;
}

[[gnu::constructor]] void start() {
  struct sigaction action {};
  action.sa_sigaction = on_signal;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART;
  sigaction(SIGVTALRM, &action, nullptr);
  const itimerval period{{0, 1000}, {0, 1000}};
  setitimer(ITIMER_VIRTUAL, &period, nullptr);
}

}  // namespace
