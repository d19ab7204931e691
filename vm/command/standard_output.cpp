#include "vm/command/standard_output.h"

#include <unistd.h>

#include "base/files.h"
#include "vm/command/stop_signals.h"
#include "vm/services/output.h"

namespace briljit::vm {
namespace {

// Only signal handlers read it.
std::atomic<Output*> attached_output = nullptr;

}  // namespace

StandardOutput::StandardOutput() : is_terminal_(isatty(STDOUT_FILENO) != 0) {}

int StandardOutput::write(std::string_view bytes) {
  return write_fully(STDOUT_FILENO, bytes);
}

void StandardOutput::attach(Output* output) {
  attached_output = output;
  set_last_words(write_buffered);
}

void StandardOutput::note_flushed() {
  if (const int signal = pending_stop_signal())
    die_of(signal);
}

bool StandardOutput::write_buffered() {
  Output* output = attached_output;
  return output == nullptr || output->flush_for_good();
}

}  // namespace briljit::vm
