// A message about a place in the input, and the exception that carries one out of loading.
#pragma once

#include <cstdint>
#include <exception>
#include <string>
#include <string_view>
#include <utility>

namespace briljit {

struct Diagnostic {
  std::string place;  // "FILE:LINE:COL", or "@function, instruction N", or empty.
  std::string message;
  std::string excerpt{};  // The source line and a caret under it, or empty.
};

// Where the last excerpt of a text began. Excerpts that are made in the order of the text, with one
// bookmark, read it only once.
struct Bookmark {
  const char* text = nullptr;
  size_t offset = 0;
  uint32_t row = 1, column = 1;
};

// The line `row` of `text` with a caret under character `column`. Both count from 1.
std::string make_excerpt(std::string_view text, uint32_t row, uint32_t column,
                         Bookmark* bookmark = nullptr);

// A message about byte `offset` of the text of the file `name`.
Diagnostic diagnose_offset(std::string_view name, std::string_view text, size_t offset,
                           std::string message);

// "error: PLACE: MESSAGE" and the excerpt, ending in a newline.
std::string render(const Diagnostic& diagnostic, bool colour);

// A fault in the input or the options that stops the program before it starts.
class LoadError : public std::exception {
 public:
  explicit LoadError(Diagnostic diagnostic) : diagnostic_(std::move(diagnostic)) {}
  explicit LoadError(std::string message) : diagnostic_{"", std::move(message)} {}
  const char* what() const noexcept override { return diagnostic_.message.c_str(); }
  const Diagnostic& diagnostic() const { return diagnostic_; }

 private:
  Diagnostic diagnostic_;
};

}  // namespace briljit
