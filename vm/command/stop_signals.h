// SIGINT and SIGTERM. The command catches them from its start, because process 1 of a container is
// sent only the signals that it catches.
#pragma once

namespace briljit::vm {

// From now on either signal ends the process. One that was ignored stays ignored, as a shell
// expects of its background jobs.
void catch_stop_signals();

// What a stop signal does first, in its handler. If that returns false, the process goes on, and
// must call die_of() soon. Null for nothing.
using LastWords = bool (*)();
void set_last_words(LastWords last_words);

// The stop signal that has come, or zero.
int pending_stop_signal();

// Ends the process as the signal would have by default, or else with 128 plus its number.
[[noreturn]] void die_of(int signal);

}  // namespace briljit::vm
