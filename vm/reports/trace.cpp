// --trace, in the trace-event JSON that Perfetto reads.
#include "vm/reports/trace.h"

#include <algorithm>
#include <map>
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

std::string json_name(std::string_view name) {
  return json_quoted(name.substr(0, longest_name));
}

// Members of `args`, whose keys begin with `prefix`.
std::string describe(const Trace::Actor& actor, std::string_view prefix) {
  if (actor.thread_function == nullptr)
    return "";
  std::string out = fmt::format(R"(,"{0}thread":{1},"{0}thread_function":{2})", prefix,
                                actor.thread, json_name(*actor.thread_function));
  if (actor.function != nullptr)
    out += fmt::format(R"(,"{0}function":{1},"{0}file":{2},"{0}line":{3})", prefix,
                       json_name(*actor.function), json_quoted(*actor.file), actor.line);
  return out;
}

}  // namespace

// An event comes here when it ends. A worker's slice that began before the trace was full is kept
// too, or the trace would show that worker as idle.
void Trace::keep(const Event& event) {
  if (choice_.only_measured && open_measured_calls_ == 0 && measured_until_ < event.start)
    return;
  const bool is_full = events_.size() >= max_events;
  if (is_full && choice_.keeps_last) {
    events_.pop_front();
    ++dropped_;
  } else if (is_full) {
    full_since_ = std::min(full_since_, event.end);
    if (event.kind != Kind::run || event.start >= full_since_) {
      ++dropped_;
      return;
    }
  }
  events_.push_back(event);
}

void Trace::add(uint32_t worker, Kind kind, std::string_view name, int64_t start, int64_t end,
                uint64_t detail) {
  const std::lock_guard lock(mutex_);
  keep({worker, kind, name, start, end, detail});
}

void Trace::add_block(uint32_t worker, std::string_view operation, int64_t start, int64_t woken,
                      int64_t end, const Actor& thread, const Actor& waker) {
  const std::lock_guard lock(mutex_);
  keep({worker, Kind::block, operation, start, end, static_cast<uint64_t>(woken - start), thread,
        waker});
}

void Trace::open(uint32_t worker, std::string_view name, uint64_t thread) {
  const int64_t now = sched::now_nanoseconds();
  const std::lock_guard lock(mutex_);
  open_.resize(std::max<size_t>(open_.size(), worker + 1));
  open_[worker] = {worker, Kind::run, name, now, now, thread};
}

void Trace::close(uint32_t worker) {
  const int64_t now = sched::now_nanoseconds();
  const std::lock_guard lock(mutex_);
  if (std::optional<Event> event = std::exchange(open_[worker], {})) {
    event->end = now;
    keep(*event);
  }
}

void Trace::enter_measured_call() {
  const std::lock_guard lock(mutex_);
  ++open_measured_calls_;
}

void Trace::leave_measured_call(std::string_view name, int64_t start, int64_t end) {
  const std::lock_guard lock(mutex_);
  keep({0, Kind::measure, name, start, end, 0});
  --open_measured_calls_;
  measured_until_ = std::max(measured_until_, end);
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

// A call may move between workers, so it is on none of their tracks. Each function has as many of
// its own as it has calls at once.
std::string Trace::describe_measured_calls() const {
  std::vector<const Event*> calls;
  for (const Event& event : events_)
    if (event.kind == Kind::measure)
      calls.push_back(&event);
  std::sort(calls.begin(), calls.end(), [](const Event* a, const Event* b) {
    return std::pair(a->name, a->start) < std::pair(b->name, b->start);
  });
  std::string out;
  std::string_view name;
  std::multimap<int64_t, uint64_t> tracks;  // Of that function, by the end of their last calls.
  uint64_t last_track = background;
  for (const Event* call : calls) {
    if (std::exchange(name, call->name) != call->name)
      tracks.clear();
    if (tracks.empty() || tracks.begin()->first > call->start) {
      tracks.emplace(0, ++last_track);
      out += track(last_track, fmt::format("measured @{}", name.substr(0, longest_name)));
    }
    const uint64_t chosen = tracks.extract(tracks.begin()).mapped();
    tracks.emplace(call->end, chosen);
    out += event_on(
        chosen, fmt::format(R"("ts":{},{})", microseconds(call->start - origin_), call->fields()));
  }
  return out;
}

std::string Trace::json(uint32_t workers) {
  for (uint32_t worker = 0; worker < open_.size(); ++worker)
    close(worker);
  const std::lock_guard lock(mutex_);
  std::string out = "{\"traceEvents\":[\n";
  out += describe_steps();
  for (uint32_t worker = 0; worker < workers && steps_.empty(); ++worker)
    out += track(worker, fmt::format("worker {}", worker));
  if (std::any_of(events_.begin(), events_.end(),
                  [](const Event& event) { return event.worker == background; }))
    out += track(background, "compiler");
  out += describe_measured_calls();
  for (const Event& event : events_)
    if (event.kind != Kind::measure)
      out += event_on(
          event.worker,
          fmt::format(R"("ts":{},{})", microseconds(event.start - origin_), event.fields()));
  const int64_t cut = events_.empty()      ? origin_
                      : choice_.keeps_last ? events_.front().end
                                           : full_since_;
  if (dropped_ != 0)
    out += event_on(
        0, fmt::format(R"("ph":"i","s":"g","ts":{},"name":"trace full: {} events dropped")",
                       microseconds(cut - origin_), dropped_));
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
      return fmt::format(R"({},"args":{{"thread":{}}})", slice("run", ""), detail);
    case Kind::measure:
      return slice("measure", "measured ");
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
      return fmt::format(R"("cat":"block","name":"blocked in {}","ph":"i","s":"t",)"
                         R"("args":{{"blocked_us":{},"ready_us":{}{}{}}})",
                         name, microseconds(static_cast<int64_t>(detail)),
                         microseconds(end - start - static_cast<int64_t>(detail)),
                         describe(thread, ""), describe(waker, "waker_"));
  }
  BRILJIT_UNREACHABLE("an event has no kind");
}

}  // namespace briljit::vm
