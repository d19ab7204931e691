// What picks the next thread when they run one at a time.
#pragma once

#include <boost/intrusive/list_hook.hpp>
#include <cstdint>
#include <memory>

#include "base/assertion.h"

namespace briljit::examine {

// A run is measured in steps. A switching point is one, and so are this many calls or iterations.
constexpr uint32_t ticks_in_step = 32;
// A thread that goes so many of those without a switching point is given one.
constexpr uint32_t ticks_in_stretch = 256 * ticks_in_step;

// A thread, as choosers see it. They may depend on nothing that varies, such as its address.
class Actor : public boost::intrusive::list_base_hook<
                  boost::intrusive::link_mode<boost::intrusive::normal_link>> {
 public:
  Actor() = default;
  Actor(const Actor&) = delete;
  Actor& operator=(const Actor&) = delete;
  virtual ~Actor() = default;

  // Whether its next operation would only make it wait, and nobody could tell that it had begun to.
  virtual bool is_held() const = 0;

  uint64_t number = 0;  // In the order of creation.
  uint64_t place = 0;   // In the program. It is kept up to date only for a GuidedChooser.
  uint64_t note = 0;    // For the chooser that has it.
};

// Why the running thread could be switched.
enum class Point : uint8_t {
  operation,
  stretch,   // It has run long without an operation.
  spinning,  // An operation, after many that changed nothing.
  yield,
};

enum class Arrival : uint8_t { spawned, woken, paused };

class Chooser {
 public:
  virtual ~Chooser() = default;

  // If not, the thread is added as `paused`. It has taken `steps` since the last point.
  virtual bool goes_on(Actor& running, Point point, uint32_t steps) = 0;
  virtual void add(Actor& actor, Arrival arrival) = 0;
  virtual void remove(Actor& actor) = 0;
  // The running thread wants this ready one to be next.
  virtual void favour(Actor& /*actor*/) {}
  // The bytes that the program has allocated and not freed with `free`.
  virtual void note_memory(size_t /*bytes*/) {}
  // Removes a thread. Null ends the run.
  virtual Actor* choose() = 0;
};

}  // namespace briljit::examine
