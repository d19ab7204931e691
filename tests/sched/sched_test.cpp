// The scheduler without Bril: its threads here are small state machines.
#include <gtest/gtest.h>

#include <deque>

#include "sched/mvar.h"
#include "sched/operations.h"

namespace briljit::sched {
namespace {

struct Task final : Fiber {
  using Fiber::Fiber;
  int step = 0;
  uint64_t sum = 0;
  Handle children[2] = {};
};

class TestHost final : public Host {
 public:
  using Body = std::function<Stop(Worker&, Task&)>;
  explicit TestHost(Body body) : body_(std::move(body)) {}

  Worker& make_worker(Runtime& runtime, uint32_t index) override {
    return workers_.emplace_back(runtime, index);
  }
  std::unique_ptr<Fiber> make_fiber(SegmentPool& pool, size_t bytes) override {
    return std::make_unique<Task>(pool, bytes);
  }
  Interruption interrupt(Worker& /*worker*/, uintptr_t& /*address*/) override {
    return Interruption::will_poll;
  }
  Stop run(Worker& worker, Fiber& fiber) override {
    auto& task = static_cast<Task&>(fiber);
    if (std::exchange(task.fresh, false))
      task.sum = task.step = 0;
    return body_(worker, task);
  }

 private:
  Body body_;
  std::deque<Worker> workers_;
};

struct EachScheduler : ::testing::TestWithParam<std::tuple<size_t, uint32_t>> {
  static size_t count_stuck(uint64_t argument, const TestHost::Body& body) {
    TestHost host(body);
    Runtime runtime(host, {.scheduler = &scheduler_types()[std::get<0>(GetParam())],
                           .workers = std::get<1>(GetParam()),
                           .argument_words = 1});
    return runtime.run(0, &argument, 1).size();
  }
};

TEST_P(EachScheduler, RunsEveryThreadOfATreeOnce) {
  uint64_t leaves = 0;
  EXPECT_EQ(0, count_stuck(7, [&](Worker& worker, Task& task) {
              const uint64_t depth = task.thread->words()[0];
              const uint64_t below = depth - 1;
              if (depth != 0 && task.step == 0)
                for (Handle& child : task.children)
                  child = spawn(worker, 0, &below, 1);
              for (task.step = std::max(task.step, 1); depth != 0 && task.step <= 2; ++task.step) {
                Value value{};
                if (join(worker, task.children[task.step - 1], value) == Stop::blocked)
                  return Stop::blocked;
                task.sum += value[0];
              }
              task.value[0] = depth == 0 ? 1 : task.sum;
              if (depth == 7)
                leaves = task.sum;
              return Stop::ended;
            }));
  EXPECT_EQ(leaves, 128);
}

TEST_P(EachScheduler, FindsTheThreadsThatCanNeverRun) {
  MVar never_filled;
  EXPECT_EQ(3, count_stuck(2, [&](Worker& worker, Task& task) {
              const uint64_t more = task.thread->words()[0] - 1;
              if (task.thread->words()[0] != 0)
                spawn(worker, 0, &more, 1);
              return never_filled.take(worker, task.value.data());
            }));
}

TEST_P(EachScheduler, AnExceptionStopsEveryWorkerAndComesOutOfTheRun) {
  MVar never_filled;
  std::atomic<int> started = 0;
  const auto body = [&](Worker& worker, Task& task) {
    const uint64_t number = task.thread->words()[0];
    const uint64_t next = number + 1;
    if (task.step++ == 0 && number < 8) {
      ++started;
      spawn(worker, 0, &next, 1);
    }
    if (number == 8)
      throw std::domain_error("the ninth");
    return number % 2 == 0 ? never_filled.take(worker, task.value.data()) : yield(worker);
  };
  EXPECT_THROW(count_stuck(0, body), std::domain_error);
  EXPECT_EQ(started, 8);
}

INSTANTIATE_TEST_SUITE_P(, EachScheduler,
                         ::testing::Combine(::testing::Range(size_t{0}, scheduler_types().size()),
                                            ::testing::Values(1, 2, 64)));

// Two workers that the test drives by hand.
struct Deques : ::testing::Test {
  Handle push(uintptr_t spawner) {
    const Handle handle = runtime.records.create(owner, 0, nullptr, 0);
    owner.deque.push({handle, spawner});
    return handle;
  }
  void consume(Handle handle) {
    const std::lock_guard lock(runtime.lock_of(Thread::of(handle).waiters));
    runtime.records.release_locked(owner, Thread::of(handle));
  }
  std::vector<Handle> push_siblings() {
    std::vector<Handle> siblings(10);
    for (Handle& handle : siblings)
      handle = push(64);
    owner.deque.publish();
    return siblings;
  }

  TestHost host{nullptr};
  Runtime runtime{host, {}};
  Worker& owner = runtime.add_worker();
  Deque thief;
};

TEST_F(Deques, SkipClaimedThreadsAndCountEveryPush) {
  std::vector<Handle> ready;
  for (int i = 0; i < 5000; ++i) {
    const Handle handle = push(8 * i);
    if (i % 3 == 0)
      ready.push_back(handle);
    else
      consume(handle);
  }
  EXPECT_EQ(owner.deque.take_oldest(), 0) << "they are still hidden";
  ASSERT_TRUE(owner.deque.publish());
  EXPECT_EQ(owner.deque.take_oldest(), ready.front());
  EXPECT_EQ(owner.deque.take_newest(), ready.back());
  EXPECT_EQ(owner.deque.share_with(thief), ready[1]);
  EXPECT_EQ(thief.take_newest(), 0) << "it had no sibling";
  EXPECT_EQ(owner.deque.total_pushed(), 5000);
}

TEST_F(Deques, ShareTheHalfOfTheSiblingsThatTheJoinerReachesLast) {
  const std::vector<Handle> first = push_siblings();
  EXPECT_EQ(owner.deque.share_with(thief), first[9]);
  for (int i = 8; i >= 5; --i)
    EXPECT_EQ(thief.take_newest(), first[i]);
  EXPECT_EQ(thief.take_newest(), 0);
  EXPECT_EQ(thief.total_pushed(), 0);
  for (int i = 4; i >= 0; --i)
    EXPECT_EQ(owner.deque.take_newest(), first[i]);

  const std::vector<Handle> second = push_siblings();
  consume(second[9]);
  owner.deque.note_claim(second[9]);
  EXPECT_EQ(owner.deque.share_with(thief), second[0]);
  EXPECT_EQ(thief.take_newest(), second[1]);
}

TEST_F(Deques, AHandleStaysStaleAfterItsGenerationsRunOut) {
  const Handle first = runtime.records.create(owner, 0, nullptr, 0);
  Handle latest = first;
  for (int i = 0; i < 600'000; ++i) {
    consume(latest);
    latest = runtime.records.create(owner, 0, nullptr, 0);
    ASSERT_FALSE(Thread::is_ready(first));
  }
  EXPECT_NE(&Thread::of(latest), &Thread::of(first));
}

TEST(Stack, SplitsWithoutMovingAndTakesBackWhatIsLeft) {
  SegmentPool pool;
  Stack upper(pool, 4096);
  Stack lower(pool, 512);
  upper.reset(1 << 20);
  char* const top = upper.top();
  char* const limit = upper.limit();
  ASSERT_TRUE(upper.grow(1000));
  upper.split(top - 1000, lower, 1 << 20);
  upper.shrink();
  EXPECT_EQ(upper.top(), top - 1000);
  EXPECT_EQ(upper.limit(), limit);
  EXPECT_EQ(lower.top(), top);
  EXPECT_EQ(lower.limit(), top - 1000);
  EXPECT_FALSE(lower.reclaim());
  upper.reset(1 << 20);
  EXPECT_NE(upper.limit(), limit);
  EXPECT_TRUE(lower.reclaim());
  EXPECT_EQ(lower.limit(), limit);
}

TEST(Stack, MovesFramesOnlyInProportionToTheCrossings) {
  SegmentPool pool;
  Stack stack(pool, 512);
  stack.reset(100'000);
  int moves = 0;
  for (int crossings = 1; crossings <= 1000; ++crossings) {
    ASSERT_TRUE(stack.grow(100));
    EXPECT_FALSE(stack.keeps_segment(10'000));
    while (stack.keeps_segment(100))
      ++moves;
    EXPECT_EQ(moves == 0, crossings < 8);
    ASSERT_LE(moves, 2 * crossings);
    stack.shrink();
  }
}

TEST(StealAccount, HoldsBackAThiefOnlyWhileItLoses) {
  StealAccount account;
  StealAccount::Reading now;
  const auto steal = [&](int64_t busy, uint64_t turns) {
    account.note_steal(now);
    now = {now.time + busy, now.turns + turns, now.first_turns + 1};
    account.settle(now);
    return account.wait_before_stealing();
  };
  // An unbalanced tree: one steal in fifty brings a subtree.
  for (int i = 0; i < 1000; ++i)
    ASSERT_EQ(steal(i % 50 == 0 ? 100'000 : 50, 1), 0);
  // Actors with a microsecond for each message.
  for (int i = 0; i < 1000; ++i)
    ASSERT_EQ(steal(10'000, 10), 0);
  // Threads that only take turns.
  EXPECT_GT(steal(50'000, 1000), cost::sleep);
  EXPECT_LT(steal(5'000'000, 100'000), Options::default_timeslice);
  EXPECT_EQ(steal(1'000'000, 1), 0);
}

TEST(ReadyFibers, GiveAThiefTheOlderHalfOfTheWokenOnes) {
  SegmentPool pool;
  std::deque<Fiber> fibers;
  ReadyFibers victim;
  ReadyFibers thief;
  victim.push(fibers.emplace_back(pool, 512), ReadyFibers::Place::last_spent);
  for (int i = 0; i < 7; ++i)
    victim.push(fibers.emplace_back(pool, 512), ReadyFibers::Place::last_woken);
  EXPECT_EQ(victim.share_with(thief), &fibers[1]);
  EXPECT_EQ(thief.size(), 3);
  EXPECT_FALSE(victim.remove(fibers[3]));
  EXPECT_TRUE(thief.remove(fibers[3]));
  EXPECT_EQ(thief.pop_woken(), &fibers[2]);
  for (int i = 5; i < 8; ++i)
    EXPECT_EQ(victim.pop_woken(), &fibers[i]);
  EXPECT_EQ(victim.share_with(thief), &fibers.front());
  EXPECT_TRUE(victim.empty());
}

TEST(Stack, GrowsToItsAllowanceAndKeepsASpare) {
  SegmentPool pool;
  Stack stack(pool, 512);
  stack.reset(100'000);
  char* const first = stack.top();
  ASSERT_TRUE(stack.grow(1000));
  char* const second = stack.top();
  stack.shrink();
  ASSERT_TRUE(stack.grow(1000));
  EXPECT_EQ(stack.top(), second);
  while (stack.grow(1000))
    ASSERT_GE(stack.top() - stack.limit(), 1000);
  EXPECT_NEAR(stack.depth_at(stack.limit()), 100'000, 1000);
  stack.unwind_to(first - 8);
  EXPECT_EQ(stack.top(), first);
}

}  // namespace
}  // namespace briljit::sched
