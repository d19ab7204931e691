// What the command sets for the whole process. A run itself changes none of this.
#pragma once

#include "vm/settings.h"

namespace briljit::vm {

constexpr int fault_status = 2;

// Before anything else.
void set_up_process();
// Once the options are known.
void set_up_process_for(const Settings& settings);

}  // namespace briljit::vm
