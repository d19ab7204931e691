// The two forms of --stats. Both are made from the same lists of named figures.
#include "vm/reports/statistics.h"

#include <algorithm>

#include "base/strings.h"

namespace briljit::vm {
namespace {

constexpr int format_version = 1;
constexpr size_t functions_in_table = 20;

using Row = std::vector<std::pair<std::string_view, std::string>>;

std::string milliseconds(uint64_t nanoseconds) {
  return fmt::format("{}.{:03}", nanoseconds / 1'000'000, nanoseconds / 1000 % 1000);
}

template <class Item>
uint64_t total(const std::vector<Item>& items, uint64_t Item::*field) {
  uint64_t sum = 0;
  for (const Item& item : items)
    sum += item.*field;
  return sum;
}

Row summary(const Statistics& run) {
  using Function = Statistics::Function;
  using Worker = Statistics::Worker;
  return {{"load_ms", milliseconds(run.load_time)},
          {"compile_ms", milliseconds(total(run.functions, &Function::compile_time))},
          {"run_ms", milliseconds(run.run_time)},
          {"functions_compiled",
           std::to_string(std::count_if(run.functions.begin(), run.functions.end(),
                                        [](const Function& f) { return f.compilations != 0; }))},
          {"code_bytes", std::to_string(total(run.functions, &Function::code_bytes))},
          {"threads_spawned", std::to_string(total(run.workers, &Worker::threads_spawned))},
          {"steals", std::to_string(total(run.workers, &Worker::steals))},
          {"parks", std::to_string(total(run.workers, &Worker::parks))},
          {"suspensions", std::to_string(total(run.workers, &Worker::suspensions))},
          {"preemptions", std::to_string(total(run.workers, &Worker::preemptions))},
          {"peak_heap_bytes", std::to_string(run.peak_heap_bytes)},
          {"peak_stack_bytes", std::to_string(run.peak_stack_bytes)},
          {"peak_searchers", std::to_string(run.peak_searchers)},
          {"heap_locks", std::to_string(run.heap_locks)},
          {"output_locks", std::to_string(run.output_locks)},
          {"collections", std::to_string(run.collections.count)},
          {"total_pause_ms", milliseconds(run.collections.total_pause)},
          {"longest_pause_ms", milliseconds(run.collections.longest_pause)},
          {"reclaimed_bytes", std::to_string(run.collections.reclaimed_bytes)},
          {"runs", std::to_string(run.runs)}};
}

Row row(const Statistics::Function& function, std::string (*quote)(std::string_view)) {
  return {{"name", quote(function.name)},
          {"tier", quote(function.tier)},
          {"compilations", std::to_string(function.compilations)},
          {"compile_ms", milliseconds(function.compile_time)},
          {"code_bytes", std::to_string(function.code_bytes)},
          {"checks_in_loops", std::to_string(function.checks_in_loops)},
          {"failed_guards", std::to_string(function.failed_guards)}};
}

std::vector<Row> worker_rows(const Statistics& run) {
  std::vector<Row> rows;
  for (const Statistics::Worker& worker : run.workers)
    rows.push_back({{"worker", std::to_string(rows.size())},
                    {"threads_spawned", std::to_string(worker.threads_spawned)},
                    {"threads_run", std::to_string(worker.threads_run)},
                    {"steals", std::to_string(worker.steals)},
                    {"parks", std::to_string(worker.parks)},
                    {"preemptions", std::to_string(worker.preemptions)},
                    {"idle_ms", milliseconds(worker.idle_time)},
                    {"pages", std::to_string(worker.pages)},
                    {"probes", std::to_string(worker.probes)},
                    {"signals", std::to_string(worker.signals)},
                    {"sleeps", std::to_string(worker.sleeps)},
                    {"wake_ups", std::to_string(worker.wake_ups)},
                    {"queue_locks", std::to_string(worker.queue_locks)},
                    {"suspensions", std::to_string(worker.suspensions)}});
  return rows;
}

std::vector<Row> measured_rows(const Statistics& run, std::string (*quote)(std::string_view)) {
  const auto exactly = [](uint64_t nanoseconds) {
    return fmt::format("{}.{:06}", nanoseconds / 1'000'000, nanoseconds % 1'000'000);
  };
  std::vector<Row> rows;
  rows.reserve(run.measured.size());
  for (const Statistics::Measured& function : run.measured)
    rows.push_back({{"name", quote(function.name)},
                    {"calls", std::to_string(function.calls)},
                    {"first_ms", exactly(function.first)},
                    {"min_ms", exactly(function.least)},
                    {"median_ms", exactly(function.median)},
                    {"p99_ms", exactly(function.percentile_99)},
                    {"max_ms", exactly(function.most)},
                    {"total_ms", exactly(function.total)}});
  return rows;
}

std::string json_list(const std::vector<Row>& rows) {
  std::string out = "[";
  for (const Row& fields : rows) {
    out += &fields == rows.data() ? "\n    {" : ",\n    {";
    for (const auto& [key, value] : fields)
      out += fmt::format(R"({}{}": {})", out.ends_with('{') ? "\"" : ", \"", key, value);
    out += '}';
  }
  return out + "\n  ]";
}

std::string columns(const std::vector<Row>& rows) {
  if (rows.empty())
    return "";
  std::vector<std::string> lines(rows.size() + 1);
  for (size_t column = 0; column < rows[0].size(); ++column) {
    size_t width = rows[0][column].first.size();
    for (const Row& fields : rows)
      width = std::max(width, fields[column].second.size());
    for (size_t i = 0; i < lines.size(); ++i) {
      const std::string_view text = i == 0 ? rows[0][column].first : rows[i - 1][column].second;
      const std::string padding(width - text.size(), ' ');
      lines[i] +=
          column == 0 ? fmt::format("{}{}", text, padding) : fmt::format("  {}{}", padding, text);
    }
  }
  std::string out = "\n";
  for (const std::string& line : lines)
    out += line + '\n';
  return out;
}

}  // namespace

std::string Statistics::json(int exit_status) const {
  std::string out =
      fmt::format("{{\n  \"version\": {},\n  \"exit_status\": {},\n", format_version, exit_status);
  for (const auto& [key, value] : summary(*this))
    out += fmt::format("  \"{}\": {},\n", key, value);
  if (!measured.empty())
    out += fmt::format("  \"measured\": {},\n", json_list(measured_rows(*this, json_quoted)));
  std::vector<Row> rows;
  rows.reserve(functions.size());
  for (const Function& function : functions)
    rows.push_back(row(function, json_quoted));
  return fmt::format("{}  \"functions\": {},\n  \"workers\": {}\n}}\n", out, json_list(rows),
                     json_list(worker_rows(*this)));
}

std::string Statistics::measured_table() const {
  return columns(measured_rows(*this, printable));
}

std::string Statistics::table() const {
  std::string out;
  for (const auto& [key, value] : summary(*this))
    out +=
        fmt::format("{}{}{}\n", key,
                    std::string(32 - key.size() - std::min<size_t>(value.size(), 13), ' '), value);
  std::vector<Function> sorted = functions;
  std::stable_sort(sorted.begin(), sorted.end(), [](const Function& a, const Function& b) {
    return a.code_bytes > b.code_bytes;
  });
  std::vector<Row> rows;
  for (size_t i = 0; i < std::min(sorted.size(), functions_in_table); ++i)
    rows.push_back(row(sorted[i], printable));
  out += columns(rows);
  if (sorted.size() > rows.size())
    out += fmt::format("and {} more; --stats=FILE lists them all\n", sorted.size() - rows.size());
  return out + columns(worker_rows(*this));
}

}  // namespace briljit::vm
