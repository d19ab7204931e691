// Bril's threads as those of the operating system, for programs that block. Records are never freed.
#include <condition_variable>
#include <mutex>
#include <thread>
using Lock = std::unique_lock<std::mutex>;
struct Task {
  std::mutex mutex;
  std::condition_variable changed;
  bool has_ended = false, is_suspended = false, suspends_itself = false;
  Any result;
  void set(bool& flag, bool value) { Lock lock(mutex); flag = value; changed.notify_all(); }
  void await(bool& flag, bool value) { Lock lock(mutex); changed.wait(lock, [&] { return flag == value; }); }
  bool finished() { Lock lock(mutex); return has_ended; }
};
typedef Task* Thread;
static thread_local Task* self;
static thread_local int atomic_depth;
static std::mutex atomic_mutex;
static Task everyone;
static long live_threads;
template <class Work> static void run(Task* task, Work work) {
  self = task;
  task->await(task->is_suspended, false);
  work();
  task->set(task->has_ended, true);
  Lock lock(everyone.mutex);
  if (--live_threads == 0) everyone.has_ended = true, everyone.changed.notify_all();
}
template <class Work> static void start(Task* task, Work work) {
  { Lock lock(everyone.mutex); ++live_threads; }
  std::thread([=] { run(task, work); }).detach();
}
static Task* suspended_task() { Task* task = new Task; task->is_suspended = true; return task; }
#define SPAWN(t, make, work) { Task* task = make; start(task, [=] { work; }); t = task; }
#define JOIN(t, use, drop) { Task* task = t; task->await(task->has_ended, true); use; }
#define RUN(call) live_threads = 1; run(new Task, [&] { call; }); everyone.await(everyone.has_ended, true);
static void enter_atomic() { if (atomic_depth++ == 0) atomic_mutex.lock(); }
static void leave_atomic() {
  if (--atomic_depth != 0) return;
  bool stops = self->suspends_itself;
  if (stops) self->suspends_itself = false, self->set(self->is_suspended, true);
  atomic_mutex.unlock();
  if (stops) self->await(self->is_suspended, false);
}
static void suspend(Task* task) {
  if (task != self) fputs("a thread of C++ can suspend only itself\n", stderr), _Exit(3);
  enter_atomic();
  self->suspends_itself = true;
  leave_atomic();
}
template <class T> struct MVar {
  struct Taker { Task task; T value; Taker* next = 0; };
  std::mutex mutex;
  bool is_full = false;
  T value;
  Taker *first = 0, *last = 0;
  T take() {
    Lock lock(mutex);
    if (is_full) return is_full = false, value;
    Taker taker;
    last = (first ? last->next : first) = &taker;
    lock.unlock();
    taker.task.await(taker.task.has_ended, true);
    return taker.value;
  }
  void put(T given) {
    Lock lock(mutex);
    Taker* taker = first;
    if (!taker) return void((value = given, is_full = true));
    first = taker->next;
    lock.unlock();
    taker->value = given;
    taker->task.set(taker->task.has_ended, true);
  }
};
