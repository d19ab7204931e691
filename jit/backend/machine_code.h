// What a back end gives for one function: bytes that can be placed anywhere, and tables about them.
#pragma once

#include "jit/environment.h"
#include "jit/regalloc/assignment.h"

namespace briljit::jit {

struct MachineCode {
  // A place from which the code calls a function, a service or a helper.
  struct Call {
    uint32_t return_offset;
    SiteId site;
    bool framed;
    Fault fault;  // These two are for Helper::fail.
    int64_t detail;
    // The rest is for the collector.
    uint32_t frame_bytes;
    DeadPlaces dead;
  };
  // A call that is to lead to a function; see target::link_call().
  struct Link {
    uint32_t offset;
    FunctionId callee;
  };
  // Where a value is when a guard fails.
  struct Source {
    enum class Type : uint8_t { constant, in_register, in_frame };
    Type type;
    int64_t number;  // The bits, the Register, or how far below the frame pointer.
  };
  struct Guard {
    uint32_t return_offset;
    uint32_t retry_offset;  // no_index, or else it is a `whole_length`, whose operands come first.
    SiteId site;
    StateId state;
    uint8_t doubt;
    Shape shape;
    bool framed;
    std::vector<Source> sources;
  };
  // Where the function's return address is.
  enum class Return : uint8_t {
    in_frame,     // In the link of its own frame. Otherwise the frame pointer is its caller's.
    on_top,       // Of the stack.
    under_top,    // Under one more word.
    in_register,  // The link register.
    unknown,
  };
  // What holds from an offset until that of the next.
  struct Line {
    uint32_t offset;
    SiteId site;
    Return return_place;
  };

  std::vector<uint8_t> bytes;
  std::vector<Call> calls;    // By offset.
  std::vector<Guard> guards;  // By offset.
  std::vector<Link> links;
  std::vector<Line> lines;  // By offset. The first is at zero.
  uint32_t frame_bytes = 0;
  // Ranges in which the code holds something of its worker's, and must not be preempted.
  std::vector<std::pair<uint32_t, uint32_t>> unsafe;
  uint32_t checks_in_loops = 0;
  std::string listing;  // Only if asked for.
};

// What a back end is given. The function has been lowered, so it holds only the operations that
// ir.h lists as a back end's.
struct Allocated {
  const Environment& environment;
  const Function& function;
  const Cfg& cfg;
  const Assignment& assignment;
  const RegisterRules& rules;
  const std::function<bool(FunctionId)>& is_compiled;
};

// Lowers an optimised function, allocates its registers, and has the back end emit it.
// `is_compiled` says which callees need not be told apart when they are called.
MachineCode generate_code(const Environment& environment, Function& function,
                          const std::function<bool(FunctionId)>& is_compiled);

}  // namespace briljit::jit
