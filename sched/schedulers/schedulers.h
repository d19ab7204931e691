// The schedulers that --sched can name. Each has a file in this folder.
#pragma once

#include "sched/scheduler.h"

namespace briljit::sched {

std::unique_ptr<Scheduler> make_steal_scheduler(Runtime& runtime);
std::unique_ptr<Scheduler> make_global_scheduler(Runtime& runtime);
std::unique_ptr<Scheduler> make_os_scheduler(Runtime& runtime);
std::unique_ptr<Scheduler> make_tbb_scheduler(Runtime& runtime);

}  // namespace briljit::sched
