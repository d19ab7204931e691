// Joins the pieces of Bril programs, whose braces would all need escaping in a format string.
#pragma once

#include <string>
#include <type_traits>

namespace briljit {

// Takes strings, characters and numbers.
template <class... Pieces>
std::string cat(const Pieces&... pieces) {
  std::string out;
  const auto append = [&]<class Piece>(const Piece& piece) {
    if constexpr (std::is_convertible_v<Piece, std::string_view> || std::is_same_v<Piece, char>)
      out += piece;
    else
      out += std::to_string(piece);
  };
  (append(pieces), ...);
  return out;
}

}  // namespace briljit
