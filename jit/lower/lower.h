// Spells out the abstract operations as the plain ones that a back end has. The fast paths of the
// heap and of threads are written here once, for every processor; heap/ and sched/ have the same
// paths in C++, for the interpreter.
#pragma once

#include "jit/environment.h"

namespace briljit::jit {

// No pass may move code afterwards: the sequences rely on their order.
void lower(Function& function, const Environment& environment);

}  // namespace briljit::jit
