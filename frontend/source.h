// Reads a program's bytes and turns them into UTF-8, however an editor saved them.
#pragma once

#include <string>

namespace briljit {

constexpr const char* standard_input_name = "<stdin>";

struct Source {
  std::string name;
  std::string text;
  // A front end has named it as the origin of the program, and it has not been read.
  bool is_elsewhere = false;
};

// Drops a byte-order mark, converts UTF-16 and UTF-32, and turns CR line ends into LF.
Source decode_source(std::string name, std::string bytes);

// Both throw LoadError.
Source read_source(const std::string& path);
Source read_standard_input();

// For quoting in a message. Empty unless the path names a regular file of a modest size.
std::string text_if_readable(const std::string& path);

}  // namespace briljit
