// --trace, in the trace-event JSON that Perfetto reads.
#include "vm/reports/trace.h"

#include <algorithm>
#include <set>
#include <utility>

#include "base/assertion.h"
#include "base/strings.h"

namespace briljit::vm {
namespace {

constexpr size_t longest_name = 200;

std::string microseconds(int64_t nanoseconds) {
  return fmt::format("{}.{:03}", nanoseconds / 1000, nanoseconds % 1000);
}

// Perfetto takes a `tid` of 0 to mean the `pid`, which is 1, so tracks are numbered from 1.
std::string event_on(uint64_t worker, const std::string& fields) {
  return fmt::format(R"({{"pid":1,"tid":{},{}}},)"
                     "\n",
                     worker + 1, fields);
}

std::string track(uint64_t worker, const std::string& name) {
  return event_on(worker, fmt::format(R"("ph":"M","name":"thread_name","args":{{"name":{}}})",
                                      json_quoted(name)));
}

}  // namespace

void Trace::add(uint32_t worker, Kind kind, std::string_view name, int64_t start, int64_t end,
                uint64_t detail) {
  const std::lock_guard lock(mutex_);
  if (events_.size() < max_events)
    events_.push_back({worker, kind, name, start, end, detail});
  else
    ++dropped_;
}

void Trace::open(uint32_t worker, std::string_view name) {
  const int64_t now = sched::now_nanoseconds();
  const std::lock_guard lock(mutex_);
  open_.resize(std::max<size_t>(open_.size(), worker + 1));
  if (events_.size() < max_events)
    open_[worker] = &events_.emplace_back(Event{worker, Kind::run, name, now, now, 0});
  else
    ++dropped_;
}

void Trace::close(uint32_t worker) {
  const int64_t now = sched::now_nanoseconds();
  const std::lock_guard lock(mutex_);
  if (Event* event = std::exchange(open_[worker], nullptr))
    event->end = now;
}

void Trace::add_step(const Step& step) {
  const std::lock_guard lock(mutex_);
  steps_.push_back(step);
  if (steps_.size() > max_events) {
    steps_.pop_front();
    ++dropped_;
  }
}

// Each thread has a track, and each step takes a microsecond.
std::string Trace::describe_steps() const {
  std::string out;
  std::set<uint64_t> threads;
  for (const Step& step : steps_) {
    if (threads.insert(step.thread).second)
      out += track(step.thread, fmt::format("thread {} @{}", step.thread,
                                            step.thread_function.substr(0, longest_name)));
    out += event_on(
        step.thread,
        fmt::format(
            R"("ts":{},"cat":"step","name":"{}","ph":"X","dur":1,"args":{{"function":{},"line":{}}})",
            step.number, step.operation, json_quoted(step.function.substr(0, longest_name)),
            step.line));
  }
  return out;
}

std::string Trace::json(uint32_t workers) {
  const std::lock_guard lock(mutex_);
  const int64_t now = sched::now_nanoseconds();
  for (Event* event : open_)
    if (event != nullptr)
      event->end = now;
  std::string out = "{\"traceEvents\":[\n";
  out += describe_steps();
  for (uint32_t worker = 0; worker < workers && steps_.empty(); ++worker)
    out += track(worker, fmt::format("worker {}", worker));
  if (std::any_of(events_.begin(), events_.end(),
                  [](const Event& event) { return event.worker == background; }))
    out += track(background, "compiler");
  for (const Event& event : events_)
    out += event_on(event.worker, fmt::format(R"("ts":{},{})", microseconds(event.start - origin_),
                                              event.fields()));
  if (dropped_ != 0)
    out += event_on(
        0,
        fmt::format(R"("ph":"i","s":"g","ts":{},"name":"trace full: {} events dropped")",
                    microseconds(events_.empty() ? 0 : events_.back().start - origin_), dropped_));
  out += R"({"ph":"M","name":"process_name","pid":1,"args":{"name":"briljit"}})";
  return out + fmt::format("\n],\"otherData\":{{\"dropped_events\":{}}}}}\n", dropped_);
}

std::string Trace::Event::fields() const {
  const auto slice = [&](std::string_view category, std::string_view prefix) {
    return fmt::format(R"("cat":"{}","name":{},"ph":"X","dur":{})", category,
                       json_quoted(fmt::format("{}@{}", prefix, name.substr(0, longest_name))),
                       microseconds(end - start));
  };
  switch (kind) {
    case Kind::run:
      return slice("run", "");
    case Kind::compile:
      return slice("compile", "compile ");
    case Kind::steal:
      return fmt::format(R"("cat":"steal","name":"steal","ph":"i","s":"t","args":{{"victim":{}}})",
                         detail);
    case Kind::collect:
      return fmt::format(
          R"("cat":"gc","name":"collection","ph":"X","dur":{},"args":{{"live_bytes":{}}})",
          microseconds(end - start), detail);
    case Kind::block:
      return fmt::format(R"("cat":"block","name":"blocked in {}","ph":"i","s":"t")", name);
  }
  BRILJIT_UNREACHABLE("an event has no kind");
}

}  // namespace briljit::vm
