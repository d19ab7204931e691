#include "base/strings.h"

#include <utf8.h>

namespace briljit {
namespace {

std::string escaped(std::string_view text, std::string_view prefix, std::string_view quoted) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string out;
  while (!text.empty()) {
    const auto byte = static_cast<unsigned char>(text.front());
    const auto code_point = take_utf8(text);
    if (code_point && byte >= 0x20 && byte != 0x7F) {
      if (quoted.find(static_cast<char>(byte)) != std::string_view::npos)
        out += '\\';
      append_utf8(out, *code_point);
      continue;
    }
    out += fmt::format("{}{}{}", prefix, digits[byte >> 4], digits[byte & 15]);
    if (!code_point)
      text.remove_prefix(1);
  }
  return out;
}

}  // namespace

std::string counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string printable(std::string_view text) {
  return escaped(text, "\\x", "");
}

std::string json_quoted(std::string_view text) {
  return fmt::format(R"("{}")", escaped(text, "\\u00", "\"\\"));
}

void append_utf8(std::string& out, char32_t code_point) {
  utf8::unchecked::append(code_point, std::back_inserter(out));
}

std::optional<char32_t> take_utf8(std::string_view& text) {
  const std::string_view start = text.substr(0, 4);
  if (!start.empty() && static_cast<unsigned char>(start[0]) < 0x80) {
    text.remove_prefix(1);
    return start[0];
  }
  if (utf8::find_invalid(start.begin(), start.end()) == start.begin())
    return std::nullopt;
  const char* next = text.data();
  const char32_t code_point = utf8::unchecked::next(next);
  text.remove_prefix(next - text.data());
  return code_point;
}

std::optional<char32_t> only_character(std::string_view text) {
  const auto code_point = take_utf8(text);
  return text.empty() ? code_point : std::nullopt;
}

}  // namespace briljit
