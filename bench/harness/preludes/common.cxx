// What every C++ translation begins with; see to_cpp.py.
#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <new>
#ifdef BOEHM
#include <gc.h>
#define malloc GC_MALLOC
#define free GC_FREE
#else
#define GC_INIT()
#endif
// Nothing is checked, so a value of `any` has a tag only in a program that prints one.
template <class T> constexpr char tag_of = 0;
template <> constexpr char tag_of<long> = 'i';
template <> constexpr char tag_of<bool> = 'b';
template <> constexpr char tag_of<double> = 'f';
template <> constexpr char tag_of<char32_t> = 'c';
struct Any {
  long bits[ANY_WORDS];
  Any() = default;
  template <class T> Any(T x) : bits() {
    static_assert(sizeof x <= sizeof bits);
    if (ANY_WORDS > 1) bits[ANY_WORDS - 1] = tag_of<T>;
    memcpy(bits, &x, sizeof x);
  }
  template <class T> operator T() const { T x; memcpy(&x, bits, sizeof x); return x; }
};
#if defined THREADS
#include "threads.cxx"
#elif defined TBB
#include <tbb/global_control.h>
#include <tbb/task_group.h>
struct Task { tbb::task_group group; Any result; };
typedef Task* Thread;
#define SPAWN(t, make, work) { Task* task = t = make; task->group.run([=] { work; }); }
#define JOIN(t, use, drop) { Task* task = t; task->group.wait(); use; drop; }
#define RUN(call) \
  tbb::global_control limit(tbb::global_control::max_allowed_parallelism, \
                            atoi(getenv("WORKERS"))); call;
#elif defined OPENMP
struct Task { Any result; };
typedef Task* Thread;
#define SPAWN(t, make, work) { Task* task = t = make; auto job = [=] { work; }; \
  _Pragma("omp task firstprivate(job)") job(); }
#define JOIN(t, use, drop) { _Pragma("omp taskwait") Task* task = t; use; drop; }
#define RUN(call) _Pragma("omp parallel num_threads(atoi(getenv(\"WORKERS\")))") \
  _Pragma("omp single") call;
#else
struct Task { Any result; };
typedef Task Thread;
#define SPAWN(t, make, work) { Task* task = &t; work; }
#define JOIN(t, use, drop) { Task* task = &t; use; }
#define RUN(call) call;
#endif
#ifndef THREADS
static thread_local int atomic_depth;
static void leave_atomic() {}
#endif
template <class T> static void keep(Task* task, T x) { task->result = Any(x); }
template <class T> struct Landing { jmp_buf jump; T value; int depth; };
template <class T> struct Cont { Landing<T>* landing; T bound; };
template <class T, class Body> __attribute__((noinline)) static T letcont(Body body) {
  Landing<T> landing;
  landing.depth = atomic_depth;
  if (!_setjmp(landing.jump)) return body(Cont<T>{&landing});
  while (atomic_depth > landing.depth) leave_atomic();
  return landing.value;
}
template <class T> [[noreturn]] static void throw_to(Cont<T> k, T value) {
  k.landing->value = value;
  _longjmp(k.landing->jump, 1);
}
static bool is_preemptive = true;
// Only the kinds of cell that the program asks the length of have a header. Its last word is the
// length. If a pointer may be into the middle, the word before marks the start, to search back for.
template <class T, int words> static T* allocate(long n) {
  long* cells = (long*)malloc(8 * words + n * sizeof(T)) + words;
  if (words >= 1) cells[-1] = n;
  if (words == 2) cells[-2] = ~(long)cells;
  return (T*)cells;
}
template <int words> static void release(void* cells) {
  if (words == 2) ((volatile long*)cells)[-2] = 0;
  free((long*)cells - words);
}
template <int words, class T> static long length(T* p) {
  long* cells = (long*)((long)p & -8);
  while (words == 2 && __builtin_expect(cells[-2] != ~(long)cells, 0)) --cells;
  return cells[-1] - (p - (T*)cells);
}
template <class T, int words> static T* read_data(const char* path) {
  FILE* file = fopen(path, "r");
  if (!file) abort();
  T* values = 0; char* line = 0; size_t count = 0, room = 0, line_room = 0;
  while (getline(&line, &line_room, file) > 0)
    for (char *at = line, *end; ; at = end + (*end == ',')) {
      T value = T(0.5) ? T(strtod(at, &end)) : T(strtol(at, &end, 10));
      if (end == at) break;
      if (count == room) values = (T*)realloc(values, (room = 2 * room + 1024) * sizeof(T));
      values[count++] = value;
    }
  return (T*)memcpy(allocate<T, words>(count), values, count * sizeof(T));
}
static char32_t next_char(const char*& at) {
  unsigned char first = *at++;
  int more = first < 0x80 ? 0 : first < 0xE0 ? 1 : first < 0xF0 ? 2 : 3;
  char32_t c = more ? first & 0x3F >> more : first;
  while (more--) c = c << 6 | *at++ & 0x3F;
  return c;
}
static char32_t read_char(const char* text) {
  const char* escapes = "0abtnvfr";
  if (text[0] != '\\' || !text[1]) return next_char(text);
  return text[1] == '0' ? 0 : 6 + (strchr(escapes, text[1]) - escapes);
}
template <int words> static char32_t* read_text(const char* path) {
  FILE* file = fopen(path, "r");
  char* text = 0; size_t room = 0, count = 0;
  if (!file || getdelim(&text, &room, 0, file) < 0) abort();
  for (const char* at = text; *at; next_char(at)) ++count;
  char32_t* cells = allocate<char32_t, words>(count);
  const char* at = text;
  for (size_t i = 0; i < count; ++i) cells[i] = next_char(at);
  return cells;
}
static long now() {
  timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000 + t.tv_nsec;
}
static const long worker_count = getenv("WORKERS") ? atoi(getenv("WORKERS")) : 1;
static void put(bool b) { fputs_unlocked(b ? "true" : "false", stdout); }
static void put(long n) {
  char text[24], *end = text + 24, *at = end;
  unsigned long u = n < 0 ? -(unsigned long)n : n;
  do *--at = '0' + u % 10; while (u /= 10);
  if (n < 0) *--at = '-';
  fwrite_unlocked(at, 1, end - at, stdout);
}
static void put(double x) {
  if (isnan(x)) fputs("NaN", stdout);
  else if (isinf(x)) fputs(x < 0 ? "-Infinity" : "Infinity", stdout);
  else printf(x != 0 && fabs(log10(fabs(x))) >= 10 ? "%.17e" : "%.17f", x);
}
static void put(char32_t c) {
  int more = c < 0x80 ? 0 : c < 0x800 ? 1 : c < 0x10000 ? 2 : 3;
  putchar_unlocked(more ? 0xFF80 >> more | c >> 6 * more : c);
  while (more--) putchar_unlocked(0x80 | c >> 6 * more & 0x3F);
}
static void put(Any x) {
  switch (x.bits[ANY_WORDS - 1]) {
    case 'i': return put(long(x));
    case 'b': return put(bool(x));
    case 'f': return put(double(x));
    case 'c': return put(char32_t(x));
  }
}
#ifdef MEASURED
#include <algorithm>
#include <mutex>
#include <vector>
// It ends by printing the columns of briljit's table that the harness reads.
static struct Calls {
  std::mutex mutex;
  std::vector<long> times;
  void add(long time) { std::lock_guard lock(mutex); times.push_back(time); }
  ~Calls() {
    if (times.empty()) return;
    double first = times[0];
    std::sort(times.begin(), times.end());
    fprintf(stderr, "name calls first_ms median_ms\nf %zu %f %f\n", times.size(), first / 1e6,
            times[(times.size() - 1) / 2] / 1e6);
  }
} calls;
#endif
