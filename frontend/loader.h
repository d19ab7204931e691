// Reads a program and every file that it imports.
#pragma once

#include "frontend/program.h"

namespace briljit {

// Imports are looked for beside the importing file, then in `libraries`. Throws LoadError.
Program load_program(Source source, const std::vector<std::string>& libraries = {});

}  // namespace briljit
