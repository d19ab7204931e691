#include "jit/callee_cache.h"

#include <set>

namespace briljit::jit {
namespace {

// An IR value takes about a hundred bytes.
constexpr size_t max_values = 50'000;

// What the profiles of the function, and of the others in its cycle of tail calls, have seen.
// Counts matter only in whether they are zero.
uint64_t digest_of(const Environment& environment, const Function& function) {
  std::set<FunctionId> parts;
  for (const Site& site : function.sites)
    parts.insert(site.function);
  uint64_t digest = 0;
  for (const FunctionId id : parts)
    digest = digest * 31 + environment.profile(id).digest(environment.module.functions[id]);
  return digest;
}

}  // namespace

std::shared_ptr<const Function> CalleeCache::find(const Environment& environment, FunctionId id) {
  std::unique_lock lock(mutex_);
  const auto found = entries_.find({id, environment.guards});
  if (found == entries_.end())
    return nullptr;
  const Entry entry = found->second;
  lock.unlock();
  return entry.digest == digest_of(environment, *entry.function) ? entry.function : nullptr;
}

void CalleeCache::add(const Environment& environment, FunctionId id,
                      std::shared_ptr<const Function> function) {
  const uint64_t digest = digest_of(environment, *function);
  if ((values_ += function->value_count()) > max_values)
    clear();
  const std::lock_guard lock(mutex_);
  entries_[{id, environment.guards}] = {std::move(function), digest};
}

Measures CalleeCache::measures_of(FunctionId id) {
  const std::lock_guard lock(mutex_);
  const auto found = measures_.find(id);
  return found == measures_.end() ? Measures() : found->second;
}

void CalleeCache::note_measures(FunctionId id, Measures measures) {
  const std::lock_guard lock(mutex_);
  Measures& known = measures_[id];
  known = {std::max(known.weight, measures.weight),
           std::max(known.run_length, measures.run_length)};
}

void CalleeCache::clear() {
  const std::lock_guard lock(mutex_);
  entries_.clear();
  values_ = 0;
}

}  // namespace briljit::jit
