// Filling the cells of a new allocation, and finding out later that none is left uninitialized.
#pragma once

#include "heap/layout.h"

namespace briljit::heap {

void fill_uninitialized(char* cells, size_t bytes);
// The same for a part of an allocation.
void fill_with_pattern(char* cells, size_t bytes);

// Looks whether an allocation is live and whole, and if so says that in its header. A cell's first
// word must be the one that shows whether it is initialized.
bool settle(Ref ref, size_t cell_bytes);

}  // namespace briljit::heap
