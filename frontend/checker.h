// The strict static checks of --check.
#pragma once

#include "frontend/program.h"

namespace briljit {

// Every fault of every function, in the order of the text.
std::vector<Diagnostic> check_program(const Program& program);

}  // namespace briljit
