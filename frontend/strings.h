// Small helpers for building messages and for UTF-8.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>

namespace briljit {

template <class T>
void append_piece(std::string& out, const T& piece) {
  if constexpr (std::is_convertible_v<T, std::string_view> || std::is_same_v<T, char>)
    out += piece;
  else
    out += std::to_string(piece);
}

// Joins strings, characters and integers.
template <class... Pieces>
std::string cat(const Pieces&... pieces) {
  std::string out;
  (append_piece(out, pieces), ...);
  return out;
}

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
