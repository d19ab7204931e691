// Small helpers for building messages and for UTF-8.
#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/id.h"

// An id is formatted as its index.
template <class Tag>
struct fmt::formatter<briljit::Id<Tag>> {
  constexpr auto parse(format_parse_context& context) { return context.begin(); }
  auto format(briljit::Id<Tag> id, format_context& context) const {
    // Not format_to(): clang 14 and GCC give its instance in the shared library different names.
    const std::string digits = std::to_string(uint32_t{id});
    return std::copy(digits.begin(), digits.end(), context.out());
  }
};

namespace briljit {

// "1 argument", "2 arguments".
std::string counted(uint64_t count, std::string_view noun);

// Replaces control characters and invalid UTF-8 with \xNN, so that a name stays on one line.
std::string printable(std::string_view text);

// A JSON string, quotes included.
std::string json_quoted(std::string_view text);

constexpr bool is_code_point(int64_t value) {
  return value >= 0 && value <= 0x10FFFF && (value < 0xD800 || value > 0xDFFF);
}

void append_utf8(std::string& out, char32_t code_point);

// Removes one valid character from the front of `text`; leaves `text` alone if there is none.
std::optional<char32_t> take_utf8(std::string_view& text);

// The code point of `text` if it is exactly one character.
std::optional<char32_t> only_character(std::string_view text);

}  // namespace briljit
