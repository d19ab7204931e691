// The stacks that --sample has seen, and the time of each.
#pragma once

#include <mutex>
#include <unordered_map>

#include "vm/call_walker.h"
#include "vm/reports/samples.h"

namespace briljit::vm {

// What a thread was doing.
enum class Doing : uint8_t { running, ready, take, join, wait, suspend };

// For a fiber that has blocked in a service. Anything that cannot block counts as `ready`.
Doing waiting_in(bytecode::Service service);
std::string_view name_of(Doing doing);

// Any worker may add to it.
class StackTable {
 public:
  StackTable(const Program& program, const bytecode::Module& module)
      : program_(program), module_(module) {}

  // Takes the calls of one fiber, innermost first, and gives each of its threads a stack. All but
  // the innermost thread are waiting in a `join` or a `wait`.
  class Adder {
   public:
    Adder(StackTable& table, Doing doing, int64_t nanoseconds);
    // False once it has enough.
    bool add(const WalkedCall& call);
    // Ends the stack of a thread that this spawn has made.
    void end_thread(bytecode::SpawnIndex spawn);

   private:
    void push(bytecode::Location location) {
      key_ += static_cast<char32_t>(location.function);
      key_ += static_cast<char32_t>(location.origin);
    }

    StackTable& table_;
    const int64_t nanoseconds_;
    std::u32string key_;
    FunctionId outermost_;
    size_t calls_ = 0;
  };

  // For a thread that has not started.
  void add_unstarted(FunctionId function, bytecode::SpawnIndex spawn, int64_t nanoseconds);
  // Roughly.
  size_t bytes() const { return bytes_; }
  // No worker may be running.
  Samples describe() const;

 private:
  const Program& program_;
  const bytecode::Module& module_;
  std::atomic<size_t> bytes_ = 0;
  std::mutex mutex_;  // Protects the map.
  // A key is a Doing, and then the function and the origin of each call.
  std::unordered_map<std::u32string, int64_t> times_;
};

}  // namespace briljit::vm
