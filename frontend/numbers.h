// How numbers are spelled in a program's arguments and in its data files.
#pragma once

#include <optional>
#include <string_view>

#include "frontend/types.h"

namespace briljit {

// `inf`, `infinity` or `nan`, in any case and with any sign, as brilirs takes them.
std::optional<double> parse_named_float(std::string_view word);

// The bits of an int or a float. `0x`, `0o` and `0b` give the base. An int may have a point or an
// exponent, as `1e6` has, if its value is whole.
std::optional<uint64_t> parse_number(TypeId type, std::string_view word);

}  // namespace briljit
