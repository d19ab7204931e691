// Converts the command line's words to @main's parameters.
#pragma once

#include <optional>

#include "frontend/bytecode.h"

namespace briljit::vm {

// `inf`, `infinity` or `nan`, in any case and with any sign, as brilirs takes them.
std::optional<double> parse_named_float(std::string_view word);

// One word for each of the entry function's parameter slots. Throws LoadError.
std::vector<uint64_t> parse_arguments(const Program& program, const bytecode::Function& entry,
                                      const std::vector<std::string>& words);

}  // namespace briljit::vm
