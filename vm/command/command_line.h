// Reads the options.
#pragma once

#include <span>

#include "vm/settings.h"

namespace briljit::vm {

// Takes the words after the program's name. Throws LoadError.
Settings parse_command_line(std::span<const char* const> words);
std::string usage();

}  // namespace briljit::vm
