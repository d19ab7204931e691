// --races, --seed or --span without --explore.
#pragma once

#include "vm/machine.h"

namespace briljit::vm {

Outcome examine_once(const Subject& subject, const Settings& settings, OutputSink& sink,
                     Trace* trace = nullptr);

}  // namespace briljit::vm
