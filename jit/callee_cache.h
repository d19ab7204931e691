// Functions that are ready to be inlined, kept from one compilation to the next for as long as
// their profiles say the same.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "jit/environment.h"

namespace briljit::jit {

// Several compilations may use it at once.
class CalleeCache {
 public:
  // Null if there is none, or if it is out of date.
  std::shared_ptr<const Function> find(const Environment& environment, FunctionId id);
  void add(const Environment& environment, FunctionId id, std::shared_ptr<const Function> function);
  void clear();

 private:
  struct Entry {
    std::shared_ptr<const Function> function;
    uint64_t digest;
  };

  std::atomic<size_t> values_ = 0;  // Of all that has been added since it was last emptied.
  std::mutex mutex_;                // Protects the entries.
  std::map<std::pair<uint32_t, Guards>, Entry> entries_;
};

}  // namespace briljit::jit
