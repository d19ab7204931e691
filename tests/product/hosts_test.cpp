// Hosts that are slow to deliver signals, emulated, or stingy.
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>

#include "tests/product/expectations.h"
#include "tests/support/files.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

struct Hosts : ::testing::Test {
  void SetUp() override {
    if (is_sanitized())
      GTEST_SKIP() << "a sanitizer needs the host to itself";
  }
  static Outcome run_under(const std::string& tool, const std::string& options,
                           const std::string& program) {
    const std::vector<std::string> words =
        split_words(cat(tool, ' ', briljit_path(), ' ', options));
    return run({.words = {words.begin() + 1, words.end()}, .input = program, .program = words[0]});
  }
  static bool can_run_under(const std::string& tool) {
    return run_under(tool, "--version", "").status == 0;
  }

  const std::string sum = read_file(project_path("examples/parallel_sum.bril"));
};

TEST_F(Hosts, SlowSignalsDoNotStopProgress) {
  const std::string strace = "strace -f -o /dev/null";
  if (!can_run_under(strace))
    GTEST_SKIP() << "strace is missing, or may not trace here";
  expect_success(run_under(strace, "-w1 10000000", sum), "50000005000000\n");
  // Each of the handler's system calls now takes 2 ms.
  const std::string slower = strace + " -e inject=timer_settime,rt_sigreturn:delay_exit=2000";
  for (const char* tier : {"--tier=jit", "--tier=interp"})
    expect_success(run_under(slower, cat(tier, " -w1 --timeslice=5 300000"), sum), "45000150000\n");
}

TEST_F(Hosts, ThreadsArePreemptedUnderQemu) {
  const std::string qemu = is_aarch64() ? "qemu-aarch64" : "qemu-x86_64";
  if (!can_run_under(qemu))
    GTEST_SKIP() << qemu << " is missing";
  for (const std::string& tier : tiers())
    expect_success(run_under(qemu, tier + " -w2 --timeslice=0.5 300000", sum), "45000150000\n");
}

TEST_F(Hosts, TheWorkersThatCanBeHadDoTheWork) {
  // The limit does not hold for root, so root becomes a user who has no other processes. That user
  // may be unable to reach the build folder.
  const Scratch scratch;
  std::filesystem::copy_file(briljit_path(), scratch.path("briljit"));
  std::filesystem::permissions(
      scratch.path(), std::filesystem::perms::group_exec | std::filesystem::perms::others_exec,
      std::filesystem::perm_options::add);
  const auto confined = [&](rlim_t threads, const std::string& options,
                            const std::string& program) {
    return run({.words = split_words(options),
                .input = program,
                .program = scratch.path("briljit"),
                .in_child = [=] {
                  if (geteuid() == 0 && setuid(54321) != 0)
                    _exit(1);
                  set_limit(RLIMIT_NPROC, threads);
                }});
  };
  if (confined(1, "--version", "").status != 0)
    GTEST_SKIP() << "this host cannot run a process under a limit on threads";
  std::string large = "@main(n: int) { one = const 1; x = const 0; .l: ";
  for (int i = 0; i < 4000; ++i)
    large += "x = add x one; ";
  large += "n = sub n one; c = lt one n; br c .l .e; .e: print x; }";
  for (const rlim_t threads : {1, 4}) {
    for (const char* scheduler : {"--sched=steal", "--sched=global"})
      expect_success(confined(threads, cat(scheduler, " -w16 3000000"), sum), "4500001500000\n");
    expect_success(confined(threads, "-w16 1000000001", large), "4000000000000\n");
    // oneTBB cannot do without a thread that it has asked for.
    expect_error(confined(threads, "--sched=tbb -w16 --timeslice=0.1 300000000", sum),
                 "pthread_create");
  }
}

TEST_F(Hosts, MoreAddressSpaceNeverHurts) {
  if (is_emulated())
    GTEST_SKIP() << "an emulator needs its address space";
  const std::string program = R"(@idle {}
    @main(n: int) { one = const 1; i = const 0; t = spawn @idle; .l: i = add i one; c = lt i n; br c .l .e;
      .e: p: ptr<int> = alloc n; free p; join t; print i; })";
  for (rlim_t kibibytes = 400'000; kibibytes <= 2'800'000; kibibytes += 100'000) {
    SCOPED_TRACE(kibibytes);
    expect_success(run({.words = {"-w4", "30000000"},
                        .input = program,
                        .in_child = [=] { set_limit(RLIMIT_AS, kibibytes << 10); }}),
                   "30000000\n");
  }
}

TEST_F(Hosts, ARefusedTimerNamesItsLimitAndTheWayAround) {
  if (is_emulated())
    GTEST_SKIP() << "an emulator has limits of its own";
  const std::string program =
      R"(@loop(flag: ptr<int>) { one = const 1; astore flag one; .l: jmp .l; }
    @main { zero = const 0; one = const 1; flag: ptr<int> = alloc one; store flag zero; t = spawn @loop flag;
      .w: v = aload flag; c = eq v zero; br c .w .k; .k: kill t; print v; free flag; })";
  const auto without_timers = [&](const std::string& options) {
    return run({.words = split_words(options), .input = program, .in_child = [] {
                  set_limit(RLIMIT_SIGPENDING, 0);
                }});
  };
  expect_error(without_timers("-w2"), "`ulimit -i`; raise that, or use --timeslice 0");
  for (const std::string& tier : tiers())
    expect_success(without_timers(tier + " -w2 --cores=2 --timeslice=0"), "1\n");
}

// With a guard page for each, 32,768 stacks would pass the default `vm.max_map_count`.
TEST_F(Hosts, TheOsSchedulerRunsTensOfThousandsOfThreads) {
  rlimit processes{};
  getrlimit(RLIMIT_NPROC, &processes);
  if (is_emulated() || processes.rlim_cur < 30'000 ||
      std::stol(read_file("/proc/sys/kernel/threads-max")) < 30'000)
    GTEST_SKIP() << "this host allows too few threads";
  const std::string program = R"(@wait(m: mvar<int>) { v = take m; put m v; }
    @main(n: int) { one = const 1; m: mvar<int> = mvar;
      .l: t = spawn @wait m; n = sub n one; c = ge n one; br c .l .e; .e: print n; .w: jmp .w; })";
  size_t mappings = 0;
  const Outcome outcome =
      run({.words = {"--sched=os", "20000"}, .input = program, .meanwhile = [&](int pid) {
             const std::string folder = cat("/proc/", pid);
             // The compiler may have a thread too.
             for (std::string status; status.find("Threads:\t20001") == std::string::npos &&
                                      status.find("Threads:\t20002") == std::string::npos &&
                                      status.find("zombie") == std::string::npos;)
               status = read_file(folder + "/status");
             mappings = std::ranges::count(read_file(folder + "/maps"), '\n');
             kill(pid, SIGKILL);
           }});
  if (outcome.headline().find("refused a thread") != std::string::npos)
    GTEST_SKIP() << "this container allows too few threads";
  EXPECT_EQ(outcome.status, 128 + SIGKILL) << outcome;
  EXPECT_LT(mappings, 20'000);
}

}  // namespace
}  // namespace briljit::testing
