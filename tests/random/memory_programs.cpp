// Programs whose phases each need a known amount of memory, and what happens when they get little
// more than that. One phase must not be refused memory because of what an earlier one left behind.
#include <sys/resource.h>
#include <unistd.h>

#include <sstream>

#include "tests/random/generators.h"
#include "tests/random/writer.h"
#include "tests/support/process.h"

namespace briljit::testing {
namespace {

// RELEASE stands for `free`, or for a read that lets the collector have the memory.
constexpr const char* phases = R"(
# Makes n rows, and then keeps one in `every`. Cell 0 of `stale` gets one that it does not keep.
@rows(n: int, length: int, every: int, kept: ptr<ptr<int>>, stale: ptr<ptr<int>>) {
  one: int = const 1; i: int = const 0; last: int = sub length one;
  table: ptr<ptr<int>> = alloc n;
.make: p: ptr<int> = alloc length; end: ptr<int> = ptradd p last; store end i; store p i;
  at: ptr<ptr<int>> = ptradd table i; store at p; i: int = add i one; c: bool = lt i n; br c .make .drop;
.drop: i: int = sub i one; at: ptr<ptr<int>> = ptradd table i; p: ptr<int> = load at;
  k: int = div i every; m: int = mul k every; c: bool = eq m i; br c .keep .free;
.keep: at: ptr<ptr<int>> = ptradd kept k; store at p; jmp .next;
.free: c: bool = eq i one; br c .remember .forget;
.remember: store stale p; free p; jmp .next;
.forget: RELEASE p;
.next: c: bool = ge i one; br c .drop .done;
.done: RELEASE table;
}
@sum_and_free(kept: ptr<ptr<int>>, n: int, length: int) {
  one: int = const 1; sum: int = const 0; last: int = sub length one;
.next: n: int = sub n one; at: ptr<ptr<int>> = ptradd kept n; p: ptr<int> = load at;
  v: int = load p; sum: int = add sum v; end: ptr<int> = ptradd p last; v: int = load end;
  sum: int = add sum v; free p; c: bool = ge n one; br c .next .done;
.done: print sum; free kept;
}
# A vector that grows by a `part` of its length each time.
@grow(most: int, part: int) {
  one: int = const 1; n: int = const 100; p: ptr<int> = alloc n; store p one;
.next: more: int = div n part; n: int = add n more; c: bool = le n most; br c .copy .done;
.copy: q: ptr<int> = alloc n; v: int = load p; v: int = add v one; store q v; RELEASE p;
  p: ptr<int> = id q; jmp .next;
.done: v: int = load p; print v; free p;
}
@queue(n: int, length: int) {
  one: int = const 1; p: ptr<any> = alloc length; m: mvar<ptr<any>> = mvar; put m p;
.next: p: ptr<any> = take m; q: ptr<any> = alloc length; store p q; RELEASE p; put m q;
  n: int = sub n one; c: bool = ge n one; br c .next .done;
.done: p: ptr<any> = take m; free p; free m; print n;
}
@bind(k: cont<ptr<int>>, n: int, offset: int): ptr<int> {
  one: int = const 1; length: int = const 100;
.next: p: ptr<int> = alloc length; q: ptr<int> = ptradd p offset; store q n;
  j: cont<ptr<int>> = applycont k q; n: int = sub n one; c: bool = ge n one; br c .again .done;
.again: RELEASE p; jmp .next;
.done: throw j;
}
@bound(n: int, offset: int) {
  q: ptr<int> = letcont @bind n offset; v: int = load q; print v;
  back: int = neg offset; p: ptr<int> = ptradd q back; free p;
}
@stuck(m: mvar<int>) { v: int = take m; }
# Kills threads that are suspended (0), ready (1), or blocked (2).
@kills(n: int, state: int) {
  one: int = const 1; m: mvar<int> = mvar;
.next: t: thread = create @stuck m; c: bool = lt state one; br c .kill .resume;
.resume: resume t; c: bool = eq state one; br c .kill .yield;
.yield: yield;
.kill: kill t; n: int = sub n one; c: bool = ge n one; br c .next .done;
.done: free m; print n;
}
@tasks(n: int, cells: int, rounds: int) {
  one: int = const 1; c: bool = eq n one; br c .work .split;
.split: two: int = const 2; half: int = div n two; t: thread = spawn @tasks half cells rounds;
  call @tasks half cells rounds; join t; ret;
.work: p: ptr<int> = alloc cells; x: int = const 3;
.next: x: int = mul x x; x: int = add x rounds; x: int = mul x x; store p x;
  rounds: int = sub rounds one; c: bool = ge rounds one; br c .next .done;
.done: RELEASE p;
}
@raise(flag: ptr<int>) { atomic @set flag; }
@set(flag: ptr<int>) { one: int = const 1; astore flag one; }
@nudge(t: thread) { resume t; suspend t; resume t; }
@resumed {
  zero: int = const 0; one: int = const 1; flag: ptr<int> = alloc one; store flag zero;
  t: thread = create @raise flag; atomic @nudge t;
.poll: yield; v: int = aload flag; c: bool = eq v zero; br c .poll .done;
.done: join t; print v; free flag;
}
)";

constexpr size_t mebibyte = size_t{1} << 20;

class MemoryProgram : Writer {
 public:
  explicit MemoryProgram(uint64_t seed)
      : Writer(seed),
        collects_(chance(50)),
        examines_(chance(15)),
        scale_(examines_ || is_sanitized() || is_emulated() ? 1 : 12) {
    text_ = "@main {\n";
    stale_ = value("ptr<ptr<int>>", {"alloc", number(1)});
    for (int count = between(3, 9); count > 0; --count)
      add_phase();
    fails_ = !endings_.empty() && chance(25);
    for (const Body& ending : endings_)
      ending();
    if (fails_)
      integer({"load", value("ptr<int>", {"load", stale_})});
    line({"free", stale_});
    text_ += cat("}\n", phases);
    for (size_t at = 0; (at = text_.find("RELEASE", at)) != std::string::npos;)
      text_.replace(at, 7, collects_ ? "gone = id" : "free");
  }

  const Text& text() const { return text_; }

  std::string run_and_judge() {
    // Each worker may have a page of each size in use.
    const size_t max_heap = peak_ + 4 * mebibyte;
    const size_t most_resident = max_heap + max_heap / 8 + 24 * mebibyte;
    const std::string options = cat(choose_options(), " --max-heap=", max_heap);
    const bool is_measured = !is_sanitized() && !is_emulated() && !examines_;
    Command command{split_words(options), text_};
    // The pages of small allocations keep their addresses.
    if (is_measured && chance(30))
      command.in_child = [bytes = most_resident + page_addresses_ + 96 * mebibyte] {
        const rlimit limit{bytes, bytes};
        setrlimit(RLIMIT_AS, &limit);
      };
    const Outcome outcome = run(command);
    const bool ends_well =
        fails_ ? outcome.headline().ends_with("an allocation that was freed") : outcome.status == 0;
    if (ends_well && outcome.out == output_ &&
        (!is_measured || static_cast<size_t>(outcome.peak_kib) << 10 <= most_resident))
      return "";
    std::ostringstream report;
    report << "with " << options << (command.in_child ? " under ulimit -v" : "") << ": "
           << outcome.peak_kib << " KiB of at most " << (most_resident >> 10) << ", " << outcome
           << "\ninstead of\n"
           << output_;
    return report.str();
  }

 private:
  void need(size_t bytes) { peak_ = std::max(peak_, kept_ + bytes); }
  int64_t spread(int least_power, int most_power) {
    const int least = 1 << between(least_power, most_power - 1);
    return between(least, 2 * least);
  }

  // Another worker may run it, while this one keeps what it has freed.
  void perform(const std::vector<Text>& operands) {
    std::vector<Text> words{chance(50) ? "call" : "spawn"};
    words.insert(words.end(), operands.begin(), operands.end());
    if (words[0] == "call")
      return line(words);
    const Text thread = value("thread", words);
    if (chance(70)) {
      const Text name = fresh(".poll");
      label(name);
      line({"yield"});
      line({"br", value("bool", {"finished", thread}), name + ".end", name});
      label(name + ".end");
    }
    line({"join", thread});
  }

  void add_rows() {
    const int64_t length = spread(0, 15);
    const size_t page = sysconf(_SC_PAGESIZE);
    const size_t bytes = 8 * length;
    // A slot, with its share of a page; or a span.
    const size_t row = bytes > 16'000 ? bytes + 4096 + page : (bytes + 24) * 5 / 3;
    const int64_t count = std::max<int64_t>(scale_ * between(1, 4) * mebibyte / (row + 16), 2);
    const int64_t every = std::max<int64_t>(count / between(1, 10 * scale_), 2);
    const int64_t survivors = (count - 1) / every + 1;
    const Text kept = value("ptr<ptr<int>>", {"alloc", number(survivors)});
    perform({"@rows", number(count), number(length), number(every), kept, stale_});
    need(count * (row + 16));
    kept_ += survivors * (row + 3 * page);
    page_addresses_ += bytes > 16'400 ? 0 : count * row;
    endings_.emplace_back([=, this] {
      line({"call", "@sum_and_free", kept, number(survivors), number(length)});
      output_ += cat(every * survivors * (survivors - 1), '\n');
    });
  }

  void add_vector() {
    const int64_t most = scale_ * spread(15, 19);
    const int part = pick<int>({1, 2, 8});
    int steps = 1;
    for (int64_t length = 100; (length += length / part) <= most;)
      ++steps;
    perform({"@grow", number(most), number(part)});
    need(2 * 8 * most);
    output_ += cat(steps, '\n');
  }

  // A few more than one for each worker may be under way, and more if each takes more slices. So
  // they do not divide, which takes several times as long on some processors as on others.
  void add_tasks() {
    const int64_t cells = scale_ * 65'536;
    perform({"@tasks", number(64), number(cells), number(scale_ * 30'000)});
    need(24 * 8 * cells);
  }

  void add_phase() {
    const auto repeating = [&](const Text& function, int times, int64_t operand, int output) {
      perform({function, number(scale_ * times), number(operand)});
      output_ += cat(output, '\n');
    };
    switch (below(12)) {
      case 0:
      case 1:
        return add_vector();
      case 2:
        page_addresses_ += collects_ ? 64 * mebibyte : 0;
        return repeating("@queue", 30'000, spread(0, 4), 0);
      case 3:
        page_addresses_ += collects_ ? 64 * mebibyte : 0;
        return repeating("@bound", 10'000, collects_ ? below(3) : 0, 1);
      case 4:
        return repeating("@kills", 5000, below(3), 0);
      case 5:
        return add_tasks();
      case 6:
        output_ += "1\n";
        return perform({"@resumed"});
      default:
        return add_rows();
    }
  }

  std::string choose_options() {
    const std::string options = collects_ ? "--gc " : "";
    if (examines_)
      return options + one_of({"--races", "--span"});
    return cat(options,
               can_only_interpret() ? "--tier=interp"
                                    : one_of({"--tier=jit", "--tier=auto", "--tier=interp"}),
               ' ', one_of({"--sched=steal", "--sched=steal", "--sched=global", "--sched=tbb"}),
               ' ', one_of({"-w1", "-w2", "-w3 --cores=3"}), ' ',
               // The more slices a task takes, the more tasks start beside it.
               is_sanitized() || is_emulated() ? "--timeslice=20"
                                               : one_of({"--timeslice=0.3", "--timeslice=2"}));
  }

  const bool collects_, examines_;
  const int scale_;
  bool fails_ = false;
  Text stale_, output_;
  std::vector<Body> endings_;
  size_t kept_ = 0;  // What the survivors of earlier phases may hold.
  size_t peak_ = 0;
  size_t page_addresses_ = 0;
};

}  // namespace

std::string memory_program(uint64_t seed) {
  return MemoryProgram(seed).text();
}

std::string run_in_little_memory(uint64_t seed) {
  return MemoryProgram(seed).run_and_judge();
}

}  // namespace briljit::testing
