// --sample's report on standard error.
#include <algorithm>
#include <map>
#include <set>

#include "base/strings.h"
#include "vm/reports/samples.h"

namespace briljit::vm {
namespace {

constexpr size_t rows_in_list = 15;

using Times = std::map<std::string, int64_t>;

std::string name_of(const Samples::Place& place) {
  return place.label.empty() ? place.function : "@" + printable(place.function);
}

std::string line_of(const Samples::Place& place) {
  return place.label.starts_with('@') || place.label.empty()
             ? printable(place.label.empty() ? place.function : place.label)
             : fmt::format("{}, in {}", printable(place.label), name_of(place));
}

// The longest few, each with its time and share. `more` gives what stands before a row's name.
template <class More>
std::string list(const Times& times, int64_t whole, std::string_view heading, More more) {
  std::vector<std::pair<std::string, int64_t>> rows(times.begin(), times.end());
  std::stable_sort(rows.begin(), rows.end(),
                   [](const auto& a, const auto& b) { return a.second > b.second; });
  rows.resize(std::min(rows.size(), rows_in_list));
  std::string out = fmt::format("{:>12} {:>7}  {}\n", "ms", "share", heading);
  for (const auto& [name, time] : rows)
    out += fmt::format("{:12.1f} {:6.1f}%  {}{}\n", static_cast<double>(time) / 1e6,
                       100.0 * static_cast<double>(time) / static_cast<double>(whole), more(name),
                       name);
  return out;
}

}  // namespace

std::string Samples::table() const {
  Times functions;
  Times with_callees;
  Times lines;
  Times waits;
  int64_t used = 0;
  int64_t waited = 0;
  for (const Stack& stack : stacks) {
    const Place& top = places[stack.places[0]];
    (stack.wait.empty() ? used : waited) += stack.nanoseconds;
    if (!stack.wait.empty()) {
      waits[fmt::format("{:8} {}", stack.wait, line_of(top))] += stack.nanoseconds;
      continue;
    }
    functions[name_of(top)] += stack.nanoseconds;
    lines[line_of(top)] += stack.nanoseconds;
    std::set<std::string> seen;
    for (const uint32_t place : std::set(stack.places.begin(), stack.places.end()))
      if (const std::string name = name_of(places[place]); seen.insert(name).second) {
        with_callees[name] += stack.nanoseconds;
        functions.try_emplace(name);
      }
  }
  const auto nothing = [](const std::string& /*name*/) { return ""; };
  const auto total = [&](const std::string& name) {
    return fmt::format("{:11.1f}%  ",
                       100.0 * static_cast<double>(with_callees[name]) / static_cast<double>(used));
  };
  std::string out = fmt::format("processor time: {:.1f} ms\n", static_cast<double>(used) / 1e6);
  if (used != 0)
    out += fmt::format("{}\n{}", list(functions, used, "with callees  function", total),
                       list(lines, used, "line", nothing));
  out += fmt::format("\nwaiting, over all threads: {:.1f} ms\n", static_cast<double>(waited) / 1e6);
  return waited == 0 ? out : out + list(waits, waited, "wait     line", nothing);
}

}  // namespace briljit::vm
