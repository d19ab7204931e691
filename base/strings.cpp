#include "base/strings.h"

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
  if (code_point < 0x80) {
    out += static_cast<char>(code_point);
    return;
  }
  const int extra = code_point < 0x800 ? 1 : code_point < 0x10000 ? 2 : 3;
  out += static_cast<char>((0xFF80 >> extra) | (code_point >> (6 * extra)));
  for (int i = extra - 1; i >= 0; --i)
    out += static_cast<char>(0x80 | ((code_point >> (6 * i)) & 0x3F));
}

std::optional<char32_t> take_utf8(std::string_view& text) {
  if (text.empty())
    return std::nullopt;
  const auto lead = static_cast<unsigned char>(text.front());
  const size_t extra = lead < 0x80 ? 0 : lead < 0xE0 ? 1 : lead < 0xF0 ? 2 : 3;
  if ((lead >= 0x80 && lead < 0xC0) || lead > 0xF4 || text.size() <= extra)
    return std::nullopt;
  char32_t code_point = extra == 0 ? lead : lead & (0x3F >> extra);
  for (size_t i = 1; i <= extra; ++i) {
    if ((text[i] & 0xC0) != 0x80)
      return std::nullopt;
    code_point = code_point << 6 | (text[i] & 0x3F);
  }
  constexpr char32_t smallest[] = {0, 0x80, 0x800, 0x10000};
  if (code_point < smallest[extra] || !is_code_point(code_point))
    return std::nullopt;
  text.remove_prefix(extra + 1);
  return code_point;
}

std::optional<char32_t> only_character(std::string_view text) {
  const auto code_point = take_utf8(text);
  return text.empty() ? code_point : std::nullopt;
}

}  // namespace briljit
