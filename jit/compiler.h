// Compiles functions and loops, links their code, and says what an address in it stands for.
#pragma once

#include <deque>
#include <mutex>

#include "jit/backend/machine_code.h"
#include "jit/callee_cache.h"
#include "jit/code/code_space.h"
#include "jit/translate/builder.h"

namespace briljit::jit {

struct Code {
  FunctionId function;
  std::optional<uint32_t> loop_pc{};
  std::vector<Assumption> assumptions{};  // The caller of a loop must check these.
  const uint8_t* entry = nullptr;
  size_t size = 0;
  uint32_t frame_bytes = 0;
  uint32_t checks_in_loops = 0;
  double run_length = 0;  // The instructions that one run is expected to take.
  std::vector<Site> sites{};
  std::vector<FrameState> states{};
  std::vector<MachineCode::Call> calls{};
  std::vector<MachineCode::Guard> guards{};
  std::vector<MachineCode::Line> lines{};
};

// Several compilations may run at once. They throw std::bad_alloc if there is no room for code.
class Compiler {
 public:
  explicit Compiler(Environment environment);

  // Calls from compiled code lead to the result from now on. Earlier code for the function stays
  // valid.
  const Code& compile_function(FunctionId id, Guards guards = Guards::all);
  // See build_loop().
  const Code& compile_loop(FunctionId id, Outline& outline, uint32_t pc,
                           std::vector<Assumption> assumptions, Guards guards = Guards::all);

  // For when code is given up. A callee may have missed what its profile learnt while it was built.
  void forget_callees() { callees_.clear(); }

  struct Caller {
    const Code* code;
    const MachineCode::Call* call;
  };
  // The call that returns to `address`; null if that is not compiled code.
  Caller find_caller(const void* address);
  // The code and the guard whose failure would return to `address`.
  std::pair<const Code*, const MachineCode::Guard*> find_guard(const void* address);
  // The code and the line that hold any address in space(). Both are null for a bridge.
  std::pair<const Code*, const MachineCode::Line*> find_line(const void* address);

  // Calls from interpreted functions all return to one stub. This makes `count` more, which do the
  // same, so that perf can tell their callers apart. Each is the middle of `return_stub_bytes`, and
  // that one stub is then no longer used. Nothing may be running yet.
  static constexpr size_t return_stub_bytes = 16;
  std::span<const uint8_t> add_return_stubs(size_t count);
  bool returns_to_interpreter(const void* address) const {
    return reinterpret_cast<uintptr_t>(address) - return_stubs_ < all_return_stub_bytes_;
  }

  const CodeSpace& space() const { return space_; }
  // Empty until something has been compiled.
  std::span<const uint8_t> bridge();

 private:
  std::span<const uint8_t> add_bridges(std::span<const uint8_t> bytes);
  const Code& find_code(const void* address);
  const Code& finish(const Environment& environment, Function& function, Code code);
  const Code& install(const MachineCode& machine, Code code);

  Environment environment_;
  CalleeCache callees_;
  uintptr_t return_stubs_ = reinterpret_cast<uintptr_t>(target::interpreter_return_address());
  size_t all_return_stub_bytes_ = 1;
  std::mutex mutex_;  // Protects everything below.
  CodeSpace space_;
  std::span<const uint8_t> bridge_;
  std::deque<Code> code_;  // By address.
  std::unordered_map<uint32_t, const uint8_t*> entries_;
  std::unordered_map<uint32_t, std::vector<const uint8_t*>> links_;  // The calls to each function.
};

}  // namespace briljit::jit
