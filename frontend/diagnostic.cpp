#include "frontend/diagnostic.h"

#include <algorithm>

#include "base/strings.h"

namespace briljit {

std::string make_excerpt(std::string_view text, uint32_t row, uint32_t column, Bookmark* bookmark) {
  // Generated programs can sit on one enormous line, so only a window of it is shown.
  constexpr uint32_t margin = 60;
  const char* const start = text.data();
  const bool resumes =
      bookmark != nullptr && bookmark->text == start &&
      (bookmark->row < row || (bookmark->row == row && bookmark->column + margin <= column) ||
       (bookmark->row == row && bookmark->column == 1));
  Bookmark place = resumes ? *bookmark : Bookmark{start};
  text.remove_prefix(place.offset);
  for (; place.row < row; ++place.row) {
    const size_t end = text.find('\n');
    if (end == std::string_view::npos)
      return "";
    text.remove_prefix(end + 1);
    place.column = 1;
  }
  std::string line;
  size_t indent = 0;
  for (uint32_t at = place.column; !text.empty() && text[0] != '\n' && at < column + margin; ++at) {
    if (bookmark != nullptr && (at == 1 || at + margin == column))
      *bookmark = {start, static_cast<size_t>(text.data() - start), row, at};
    const auto code_point = take_utf8(text);
    if (!code_point)
      text.remove_prefix(1);
    if (at + margin < column)
      continue;
    append_utf8(line, !code_point           ? U'?'
                      : *code_point == 0x7F ? U' '
                                            : std::max(*code_point, U' '));
    indent += at < column ? 1 : 0;
  }
  line.erase(line.find_last_not_of(' ') + 1);
  return line.empty() ? "" : fmt::format("  {}\n  {}^\n", line, std::string(indent, ' '));
}

Diagnostic diagnose_offset(std::string_view name, std::string_view text, size_t offset,
                           std::string message) {
  const std::string_view before = text.substr(0, offset);
  const uint32_t row = 1 + std::ranges::count(before, '\n');
  const std::string_view line = before.substr(before.rfind('\n') + 1);
  const uint32_t column =
      1 + std::ranges::count_if(line, [](char c) { return (c & 0xC0) != 0x80; });
  return {fmt::format("{}:{}:{}", name, row, column), std::move(message),
          make_excerpt(text, row, column)};
}

std::string render(const Diagnostic& diagnostic, bool colour) {
  std::string out = colour ? "\033[1;31merror:\033[0m " : "error: ";
  if (!diagnostic.place.empty())
    out += printable(diagnostic.place) + ": ";
  return fmt::format("{}{}\n{}", out, printable(diagnostic.message), diagnostic.excerpt);
}

}  // namespace briljit
