// The two forms of --stats. Both are made from the same lists of named figures.
#include <algorithm>

#include "frontend/strings.h"
#include "vm/reports.h"

namespace briljit::vm {
namespace {

constexpr int format_version = 1;
constexpr size_t functions_in_table = 20;

using Row = std::vector<std::pair<std::string_view, std::string>>;

std::string milliseconds(uint64_t nanoseconds) {
  return cat(nanoseconds / 1'000'000, '.', cat(1000 + nanoseconds / 1000 % 1000).substr(1));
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
           cat(std::count_if(run.functions.begin(), run.functions.end(),
                             [](const Function& f) { return f.compilations != 0; }))},
          {"code_bytes", cat(total(run.functions, &Function::code_bytes))},
          {"threads_spawned", cat(total(run.workers, &Worker::threads_spawned))},
          {"steals", cat(total(run.workers, &Worker::steals))},
          {"parks", cat(total(run.workers, &Worker::parks))},
          {"preemptions", cat(total(run.workers, &Worker::preemptions))},
          {"peak_heap_bytes", cat(run.peak_heap_bytes)},
          {"peak_stack_bytes", cat(run.peak_stack_bytes)}};
}

Row row(const Statistics::Function& function, std::string (*quote)(std::string_view)) {
  return {{"name", quote(function.name)},
          {"tier", quote(function.tier)},
          {"compilations", cat(function.compilations)},
          {"compile_ms", milliseconds(function.compile_time)},
          {"code_bytes", cat(function.code_bytes)},
          {"checks_in_loops", cat(function.checks_in_loops)}};
}

std::vector<Row> worker_rows(const Statistics& run) {
  std::vector<Row> rows;
  for (const Statistics::Worker& worker : run.workers)
    rows.push_back({{"worker", cat(rows.size())},
                    {"threads_spawned", cat(worker.threads_spawned)},
                    {"threads_run", cat(worker.threads_run)},
                    {"steals", cat(worker.steals)},
                    {"parks", cat(worker.parks)},
                    {"preemptions", cat(worker.preemptions)},
                    {"idle_ms", milliseconds(worker.idle_time)},
                    {"pages", cat(worker.pages)}});
  return rows;
}

std::string json_list(const std::vector<Row>& rows) {
  std::string out = "[";
  for (const Row& fields : rows) {
    out += &fields == rows.data() ? "\n    {" : ",\n    {";
    for (const auto& [key, value] : fields)
      out += cat(out.ends_with('{') ? "\"" : ", \"", key, "\": ", value);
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
      lines[i] += column == 0 ? cat(text, padding) : cat("  ", padding, text);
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
      cat("{\n  \"version\": ", format_version, ",\n  \"exit_status\": ", exit_status, ",\n");
  for (const auto& [key, value] : summary(*this))
    out += cat("  \"", key, "\": ", value, ",\n");
  std::vector<Row> rows;
  rows.reserve(functions.size());
  for (const Function& function : functions)
    rows.push_back(row(function, json_quoted));
  return cat(out, "  \"functions\": ", json_list(rows),
             ",\n  \"workers\": ", json_list(worker_rows(*this)), "\n}\n");
}

std::string Statistics::table() const {
  std::string out;
  for (const auto& [key, value] : summary(*this))
    out += cat(key, std::string(32 - key.size() - std::min<size_t>(value.size(), 13), ' '), value,
               '\n');
  std::vector<Function> sorted = functions;
  std::stable_sort(sorted.begin(), sorted.end(), [](const Function& a, const Function& b) {
    return a.code_bytes > b.code_bytes;
  });
  std::vector<Row> rows;
  for (size_t i = 0; i < std::min(sorted.size(), functions_in_table); ++i)
    rows.push_back(row(sorted[i], printable));
  out += columns(rows);
  if (sorted.size() > rows.size())
    out += cat("and ", sorted.size() - rows.size(), " more; --stats=FILE lists them all\n");
  return out + columns(worker_rows(*this));
}

}  // namespace briljit::vm
