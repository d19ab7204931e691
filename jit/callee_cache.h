// What one compilation leaves for the inlining in later ones: the measures of its function, and the
// callees that it has prepared. Those are kept for as long as their profiles say the same.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "jit/environment.h"

namespace briljit::jit {

// The largest that a compilation of a function, or of one of its loops, has had after inlining.
struct Measures {
  size_t weight = 0;
  double run_length = 0;
};

// Several compilations may use it at once.
class CalleeCache {
 public:
  // Null if there is none, or if it is out of date.
  std::shared_ptr<const Function> find(const Environment& environment, FunctionId id);
  void add(const Environment& environment, FunctionId id, std::shared_ptr<const Function> function);
  void clear();

  Measures measures_of(FunctionId id);
  void note_measures(FunctionId id, Measures measures);

 private:
  struct Entry {
    std::shared_ptr<const Function> function;
    uint64_t digest;
  };

  std::atomic<size_t> values_ = 0;  // Of all that has been added since it was last emptied.
  std::mutex mutex_;                // Protects the rest.
  std::map<FunctionId, Measures> measures_;
  std::map<std::pair<uint32_t, Guards>, Entry> entries_;
};

}  // namespace briljit::jit
