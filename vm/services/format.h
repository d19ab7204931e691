// Writes values as brili prints them.
#pragma once

#include <cstdint>

#include "frontend/types.h"

namespace briljit::vm {

// Each writes at most this much, and returns the end of what it wrote.
constexpr size_t max_formatted_bytes = 40;

char* format_int(char* out, int64_t value);
char* format_float(char* out, double value);
char* format_value(char* out, const Types& types, uint64_t first, TypeId tag);

}  // namespace briljit::vm
