#include "frontend/json_repair.h"

#include <simdjson.h>

#include <algorithm>
#include <unordered_map>
#include <vector>

#include "base/strings.h"
#include "frontend/limits.h"

namespace briljit {
namespace {

// From the quote that opens a field's key to the one that opens the next.
using FieldSpan = std::pair<const char*, const char*>;

// False at the first fault in the text, which the reader will report.
bool find_overridden(simdjson::ondemand::value value, int depth,
                     std::vector<FieldSpan>& overridden) {
  simdjson::ondemand::json_type type{};
  if (depth > limits::json_nesting + limits::json_nesting_slack / 2 ||
      value.type().get(type) != simdjson::SUCCESS)
    return false;
  if (type == simdjson::ondemand::json_type::array) {
    for (auto item : value.get_array())
      if (item.error() != simdjson::SUCCESS ||
          !find_overridden(item.value_unsafe(), depth + 1, overridden))
        return false;
  } else if (type == simdjson::ondemand::json_type::object) {
    std::unordered_map<std::string_view, FieldSpan> fields;
    FieldSpan* previous = nullptr;
    for (auto field : value.get_object()) {
      if (field.error() != simdjson::SUCCESS)
        return false;
      const char* start = field.value_unsafe().key().raw() - 1;
      std::string_view key;
      if (field.unescaped_key().get(key) != simdjson::SUCCESS)
        return false;
      if (previous != nullptr)
        previous->second = start;
      previous = &fields[key];
      if (previous->first != nullptr)
        overridden.push_back(*previous);
      previous->first = start;
      if (!find_overridden(field.value_unsafe().value(), depth + 1, overridden))
        return false;
    }
  }
  return true;
}

}  // namespace

bool blank_overridden_fields(std::string& text) {
  simdjson::ondemand::parser parser;
  simdjson::ondemand::document document;
  simdjson::ondemand::value root;
  std::vector<FieldSpan> overridden;
  if (parser.allocate(text.size(), limits::json_nesting + limits::json_nesting_slack) ==
          simdjson::SUCCESS &&
      parser.iterate(text.data(), text.size(), text.capacity()).get(document) ==
          simdjson::SUCCESS &&
      document.get_value().get(root) == simdjson::SUCCESS)
    find_overridden(root, 0, overridden);
  // Sorted by their ends, fields come before those inside them, so each byte is written once.
  const char* blanked = text.data() + text.size();
  std::sort(overridden.begin(), overridden.end(),
            [](FieldSpan a, FieldSpan b) { return a.second > b.second; });
  for (const auto& [start, end] : overridden) {
    if (start >= blanked)
      continue;
    text.replace(start - text.data(), end - start, end - start, ' ');
    blanked = start;
  }
  return !overridden.empty();
}

size_t find_lexical_fault(std::string_view text) {
  size_t open_quote = std::string_view::npos;
  bool escaped = false;
  for (std::string_view rest = text; !rest.empty();) {
    const size_t at = text.size() - rest.size();
    const std::optional<char32_t> character = take_utf8(rest);
    const bool in_string = open_quote != std::string_view::npos;
    if (!character || (in_string && *character < ' '))
      return at;
    if (*character == '"' && !escaped)
      open_quote = in_string ? std::string_view::npos : at;
    escaped = !escaped && *character == '\\';
  }
  return open_quote == std::string_view::npos ? 0 : open_quote;
}

}  // namespace briljit
