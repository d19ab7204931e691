// --trace, in the trace-event JSON that Perfetto reads.
#include <algorithm>

#include "frontend/strings.h"
#include "vm/reports.h"

namespace briljit::vm {
namespace {

constexpr size_t longest_name = 200;

std::string microseconds(int64_t nanoseconds) {
  return cat(nanoseconds / 1000, '.', cat(1000 + nanoseconds % 1000).substr(1));
}

std::string track(uint32_t id, const std::string& name) {
  return cat(R"({"ph":"M","name":"thread_name","pid":1,"tid":)", id, R"(,"args":{"name":")", name,
             "\"}},\n");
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

std::string Trace::json(uint32_t workers) {
  const std::lock_guard lock(mutex_);
  const int64_t now = sched::now_nanoseconds();
  for (Event* event : open_)
    if (event != nullptr)
      event->end = now;
  std::string out = "{\"traceEvents\":[\n";
  for (uint32_t worker = 0; worker < workers; ++worker)
    out += track(worker, cat("worker ", worker));
  if (std::any_of(events_.begin(), events_.end(),
                  [](const Event& event) { return event.worker == background; }))
    out += track(background, "compiler");
  for (const Event& event : events_) {
    const std::string function = cat('@', event.name.substr(0, longest_name));
    constexpr std::string_view categories[] = {"run", "compile", "steal", "block"};
    const std::string_view category = categories[static_cast<int>(event.kind)];
    out += cat(R"({"pid":1,"tid":)", event.worker, R"(,"cat":")", category, R"(","ts":)",
               microseconds(event.start - origin_), R"(,"name":)");
    if (event.kind == Kind::steal)
      out += cat(R"("steal","ph":"i","s":"t","args":{"victim":)", event.detail, "}},\n");
    else if (event.kind == Kind::block)
      out += cat(json_quoted(cat("blocked in ", event.name)), R"(,"ph":"i","s":"t"},)", '\n');
    else
      out += cat(json_quoted(event.kind == Kind::run ? function : "compile " + function),
                 R"(,"ph":"X","dur":)", microseconds(event.end - event.start), "},\n");
  }
  if (dropped_ != 0) {
    out += cat(R"({"pid":1,"tid":0,"ph":"i","s":"g","ts":)",
               microseconds(events_.back().start - origin_), R"(,"name":"trace full: )", dropped_,
               " events dropped\"},\n");
  }
  return cat(out, R"({"ph":"M","name":"process_name","pid":1,"args":{"name":"briljit"}})",
             "\n],\"otherData\":{\"dropped_events\":", dropped_, "}}\n");
}

}  // namespace briljit::vm
