#include "vm/examining/messages.h"

#include <cstring>

namespace briljit::vm {
namespace {

// Each lists a structure's fields once, for both directions.
auto fields(examine::Plan::Sleeper& it) {
  return std::tie(it.turn, it.thread, it.touches);
}
auto fields(examine::Reversal& it) {
  return std::tie(it.turn, it.threads);
}
auto fields(Question& it) {
  return std::tie(it.kind, it.seed, it.plan.threads, it.plan.sleepers, it.plan.endless_places,
                  it.detours.goes_to_older, it.detours.lists_more, it.detours.detours);
}
auto fields(Answer& it) {
  examine::Findings& found = it.findings;
  return std::tie(it.has_failed, it.peak_bytes, it.output, it.schedule, it.further_detours,
                  it.endless_calls, found.ending, found.history.turns, found.history.touches,
                  found.reversals, found.endless_places);
}

// `copy` takes an address and a count of bytes, and either reads or writes them.
template <class T, class Copy>
void transfer(T& value, const Copy& copy) {
  if constexpr (std::is_trivially_copyable_v<T>) {
    copy(&value, sizeof value);
  } else if constexpr (requires { value.resize(0); }) {
    size_t size = value.size();
    transfer(size, copy);
    value.resize(size);
    if constexpr (!std::is_trivially_copyable_v<typename T::value_type>) {
      for (auto& element : value)
        transfer(element, copy);
    } else if (size != 0) {
      copy(value.data(), size * sizeof value[0]);
    }
  } else {
    std::apply([&](auto&... field) { (transfer(field, copy), ...); }, fields(value));
  }
}

template <class T>
std::string packed(T& value) {
  std::string bytes;
  transfer(value, [&](const void* from, size_t count) {
    bytes.append(static_cast<const char*>(from), count);
  });
  return bytes;
}

template <class T>
T unpacked(std::string_view bytes) {
  T value;
  transfer(value, [&](void* to, size_t count) {
    bytes.remove_prefix(bytes.copy(static_cast<char*>(to), count));
  });
  return value;
}

}  // namespace

std::string to_bytes(Question question) {
  return packed(question);
}
std::string to_bytes(Answer answer) {
  return packed(answer);
}
Question question_from(std::string_view bytes) {
  return unpacked<Question>(bytes);
}
Answer answer_from(std::string_view bytes) {
  return unpacked<Answer>(bytes);
}

}  // namespace briljit::vm
