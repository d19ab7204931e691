// Standard output, the files that options name, and the signals that end a run.
#include <fcntl.h>
#include <pty.h>
#include <sched.h>
#include <sys/ioctl.h>

#include <csignal>
#include <thread>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

constexpr const char* chatter = "@main { n = const 7; .l: print n; jmp .l; }";

TEST(Output, AClosedPipeEndsTheRunQuietly) {
  const Outcome outcome = run({.words = {}, .input = chatter, .in_child = [] {
                                 int ends[2];
                                 if (pipe(ends) == 0)
                                   dup2(ends[1], STDOUT_FILENO);
                                 close(ends[0]);
                               }});
  expect_success(outcome, "");
  EXPECT_EQ(outcome.err, "");
}

TEST(Output, AFullDiskIsAnError) {
  for (const char* program : {chatter, "@main { n = const 7; print n; }"})
    expect_error(run({.words = {},
                      .input = program,
                      .in_child = [] { dup2(open("/dev/full", O_WRONLY), STDOUT_FILENO); }}),
                 "No space left");
}

TEST(Output, ASignalKeepsWhatWasPrinted) {
  if (can_only_interpret())
    GTEST_SKIP() << "this sanitizer defers signals";
  // The program is in its loop once it has used some processor time.
  const auto wait_until_busy = [](int pid) {
    clockid_t clock{};
    clock_getcpuclockid(pid, &clock);
    for (timespec used{};
         clock_gettime(clock, &used) == 0 && used.tv_sec == 0 && used.tv_nsec < 150'000'000;)
      std::this_thread::yield();
  };
  for (const int signal : {SIGINT, SIGTERM}) {
    const Outcome outcome = run({.words = {},
                                 .input = "@main { n = const 7; print n; .l: jmp .l; }",
                                 .in_child = [] { std::signal(SIGINT, SIG_DFL); },
                                 .meanwhile =
                                     [&](int pid) {
                                       wait_until_busy(pid);
                                       kill(pid, signal);
                                     }});
    EXPECT_EQ(outcome.status, 128 + signal);
    EXPECT_EQ(outcome.out, "7\n");
  }
}

TEST(Terminal, GetsUsageLinesAndColour) {
  int master = -1;
  int terminal = -1;
  if (openpty(&master, &terminal, nullptr, nullptr, nullptr) != 0)
    GTEST_SKIP() << "there are no pseudo-terminals here";
  const auto screen = [&] {
    std::string text(4096, '\0');
    return text.substr(0, read(master, text.data(), text.size()));
  };
  const Outcome idle = run({.words = {}, .in_child = [&] { dup2(terminal, STDIN_FILENO); }});
  expect_error(idle, "no program");
  EXPECT_THAT(idle.err, HasSubstr("usage: briljit"));
  run({.words = {},
       .input = "@main { n = const 7; print n; .l: jmp .l; }",
       .in_child = [&] { dup2(terminal, STDOUT_FILENO); },
       .meanwhile =
           [&](int pid) {
             EXPECT_THAT(screen(), StartsWith("7"));
             kill(pid, SIGKILL);
           }});
  run({.words = {}, .input = "@", .in_child = [&] {
         dup2(terminal, STDERR_FILENO);
         setenv("TERM", "xterm", 1);
         unsetenv("NO_COLOR");
       }});
  EXPECT_THAT(screen(), HasSubstr("\033[1;31merror:"));
  close(master);
  close(terminal);
}

// Runs `chatter`, and signals it while it waits for its program or for a reader.
void expect_signal_to_end_a_wait(bool waits_for_input, bool is_process_one) {
  for (const int signal : {SIGINT, SIGTERM}) {
    int ends[2];
    ASSERT_EQ(pipe2(ends, O_CLOEXEC), 0);
    const auto bytes_in_pipe = [&] {
      int bytes = 0;
      ioctl(ends[0], FIONREAD, &bytes);
      return bytes;
    };
    ASSERT_TRUE(!waits_for_input || write(ends[1], "@", 1) == 1);
    Command command{.words = {}, .input = chatter, .time_limit = 20};
    if (is_process_one) {
      command.words = {"--user", "--pid", "--fork", command.program};
      command.program = "unshare";
    }
    command.in_child = [&] {
      std::signal(SIGINT, SIG_DFL);
      dup2(ends[waits_for_input ? 0 : 1], waits_for_input ? STDIN_FILENO : STDOUT_FILENO);
    };
    command.meanwhile = [&](int pid) {
      while ((bytes_in_pipe() != 0) == waits_for_input)
        std::this_thread::yield();
      kill(is_process_one ? std::stoi(read_file(cat("/proc/", pid, "/task/", pid, "/children")))
                          : pid,
           signal);
    };
    EXPECT_EQ(run(command).status, 128 + signal);
    close(ends[0]);
    close(ends[1]);
  }
}

TEST(Output, ASignalEndsARunThatNobodyReads) {
  if (can_only_interpret())
    GTEST_SKIP() << "this sanitizer defers signals";
  expect_signal_to_end_a_wait(false, false);
}

TEST(Output, ASignalEndsProcessOne) {
  if (is_sanitized() || is_emulated() ||
      run({.words = {"--user", "--pid", "--fork", "test", "-e", "/proc/thread-self/children"},
           .program = "unshare"})
              .status != 0)
    GTEST_SKIP() << "this needs a plain build, and namespaces";
  expect_signal_to_end_a_wait(true, true);
  expect_signal_to_end_a_wait(false, true);
}

TEST(Reports, NeverDestroyAnInput) {
  const Scratch scratch;
  const std::string library = "@f { one = const 1; print one; }";
  const std::string program = "from \"lib.txt\" import @f; @main { call @f; }";
  const std::string path = scratch.write("p.txt", program);
  scratch.write("lib.txt", library);
  std::filesystem::create_symlink(path, scratch.path("link"));
  std::filesystem::create_hard_link(path, scratch.path("hard"));
  for (const char* option : {"--trace=", "--stats="}) {
    for (const char* name : {"./p.txt", "link", "hard", "lib.txt"})
      expect_error(run({{"-f", path, option + scratch.path(name)}}), "refusing to write over");
    expect_error(run({.words = {"-L", scratch.path(), option + path},
                      .in_child = [&] { dup2(open(path.c_str(), O_RDONLY), STDIN_FILENO); }}),
                 "refusing to write over");
    // The source of a program that comes through a pipe.
    expect_error(run_text("@main {}", option + scratch.write("source.bril", library)),
                 "refusing to write over");
    // The import is not known, since the program cannot be read.
    expect_error(run_text("@main {", option + scratch.path("lib.txt")), "expected");
    EXPECT_EQ(read_file(path), program);
    for (const char* name : {"lib.txt", "source.bril"})
      EXPECT_EQ(read_file(scratch.path(name)), library);
  }
  const std::string report = scratch.write("report", "old");
  expect_error(run({{"-f", path, "--stats=" + report, "--trace=" + report}}), "the same file");
  expect_success(run({{"-f", path, "--stats=" + report}}), "1\n");
  expect_error(run_text("@main {", "--stats=" + report), "expected");
  EXPECT_THAT(read_file(report), HasSubstr("\"exit_status\": 2"));
}

}  // namespace
}  // namespace briljit::testing
