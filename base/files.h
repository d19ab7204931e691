// Writing to a file descriptor.
#pragma once

#include <string_view>

namespace briljit {

// Waits for as long as it takes. Returns errno, or zero. It is safe in a signal handler.
int write_fully(int descriptor, std::string_view bytes);

}  // namespace briljit
