// Converts the command line's words to @main's parameters.
#pragma once

#include "vm/subject.h"

namespace briljit::vm {

// It reads the data files too. Throws LoadError.
Arguments parse_arguments(const Program& program, const bytecode::Function& entry,
                          const std::vector<std::string>& words);

}  // namespace briljit::vm
