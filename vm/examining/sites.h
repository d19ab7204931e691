// Numbers each instruction together with its backtrace, so that noting where an access was costs an
// addition. A *context* is a function with its callers, and has a site for each of its
// instructions. An examined frame keeps the first of those in its last slot.
#pragma once

#include <map>

#include "examine/shadow.h"
#include "vm/errors/backtrace.h"

namespace briljit::vm {

using examine::Site;

class Sites {
 public:
  // Throws LoadError if the program is too large.
  explicit Sites(const bytecode::Module& module);

  static constexpr Site main_context = 1;

  // The context of what is called, or started as a thread, at this site.
  Site context_below(Site site, FunctionId callee, bool starts_thread) {
    return callees_[site] != 0 ? callees_[site] : find_context(site, callee, starts_thread);
  }
  Backtrace backtrace_of(Site site) const;

 private:
  struct Context {
    Site first;
    Backtrace trace;  // Its first call has no origin.
  };

  Site find_context(Site site, FunctionId callee, bool starts_thread);
  Site number(const Backtrace& trace);

  const bytecode::Module& module_;
  size_t room_;  // For the contexts with callers. Beyond it, a backtrace has only its first line.
  std::vector<Context> contexts_;
  std::vector<Site> callees_{0};  // For each site.
  std::map<std::vector<uint32_t>, Site> known_;
};

}  // namespace briljit::vm
