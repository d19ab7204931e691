// Turns a fiber's frames into Bril calls, interpreted, compiled and inlined alike. Backtraces,
// samples and traces all come from here.
#pragma once

#include "vm/frame_walker.h"

namespace briljit::vm {

struct WalkedCall {
  bytecode::Location location;
  char* frame;
  // Set if this is a join that is running its thread as a call. The calls so far were that
  // thread's, and this says which spawn made it.
  std::optional<bytecode::SpawnIndex> joined;
};

// Each walk gives `visit` the calls, innermost first, until that returns false.
class CallWalker {
 public:
  explicit CallWalker(jit::Compiler& compiler) : compiler_(compiler), frames_(compiler) {}

  template <class Visit>
  void walk(StackPlace start, Visit visit) {
    Visitor<Visit> visitor{visit};
    frames_.walk(start, visitor);
  }

  // For code that a signal has stopped anywhere. False if that was too far from any call to tell.
  template <class Visit>
  bool walk(const target::Interrupted& at, Visit visit) {
    using Return = jit::MachineCode::Return;
    const auto [code, line] = compiler_.find_line(at.address);
    if (code == nullptr || line->return_place == Return::unknown)
      return false;
    StackPlace caller{at.link, nullptr, at.frame};
    if (line->return_place == Return::in_frame) {
      const auto& link = *reinterpret_cast<const target::FrameLink*>(at.frame);
      caller = {link.return_address, nullptr, link.caller_frame};
    } else if (line->return_place != Return::in_register) {
      const size_t depth = line->return_place == Return::under_top ? sizeof(void*) : 0;
      caller.address = target::return_address_at(at.stack + depth);
    }
    Visitor<Visit> visitor{visit};
    if (visitor.show_sites(*code, line->site, at.frame, line->return_place == Return::in_frame))
      frames_.walk(caller, visitor);
    return true;
  }

  // For a fiber that is not running. One that has not begun is at the start of its function.
  template <class Visit>
  void walk(const Fiber& fiber, const bytecode::Module& module, Visit visit) {
    if (fiber.fresh) {
      const FunctionId first(fiber.thread->function);
      visit({{first, module.functions[first].origins[0]}, nullptr, {}});
    } else if (fiber.has_snapshot) {
      walk(target::Interrupted{std::bit_cast<const void*>(fiber.lazy_extras->snapshot.address),
                               fiber.stack_pointer, fiber.frame},
           visit);
    } else {
      walk(place_of(fiber), visit);
    }
  }

 private:
  template <class Visit>
  struct Visitor {
    bool interpreted(Frame& frame) {
      const FunctionState& function = *frame.function;
      const bytecode::Function& source = *function.source;
      // A compiled loop has shown this call already.
      return std::exchange(was_in_loop, false) || !function.id.valid() ||
             show({function.id, source.origins[frame.pc - source.code.data()]}, frame.pointer());
    }
    bool compiled(const jit::Compiler::Caller& caller, char* frame) {
      return show_sites(*caller.code, caller.call->site, frame, caller.call->framed);
    }
    bool join(const JoinFrame& frame) {
      const uint64_t thread = frame.call.thread;
      joined = sched::Unnamed::is_in(thread) ? sched::Unnamed::decode(thread).spawn_index
                                             : sched::Thread::of(thread).spawn_index.load();
      return true;
    }

    bool show_sites(const jit::Code& code, jit::SiteId id, char* frame, bool is_framed) {
      was_in_loop = code.loop_pc.has_value();
      for (; id.valid(); id = code.sites[id].caller) {
        const jit::Site& site = code.sites[id];
        if (site.starts_thread)
          joined = site.spawn_offset != 0 && is_framed
                       ? *reinterpret_cast<uint8_t*>(frame - code.frame_bytes + site.spawn_offset)
                       : site.spawn_index;
        if (!show({site.function, site.origin}, frame))
          return false;
      }
      return true;
    }
    bool show(bytecode::Location location, char* frame) {
      return visit({location, frame, std::exchange(joined, {})});
    }

    Visit& visit;
    std::optional<bytecode::SpawnIndex> joined{};
    bool was_in_loop = false;
  };

  jit::Compiler& compiler_;
  FrameWalker frames_;
};

}  // namespace briljit::vm
