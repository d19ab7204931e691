// The two readers. Each adds a module to the program, or throws LoadError.
#pragma once

#include "frontend/program.h"

namespace briljit {

void read_json(Program& program, Source source);
void read_text(Program& program, Source source);

}  // namespace briljit
