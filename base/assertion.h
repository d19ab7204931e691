// Checks of the VM's own invariants. Debug and sanitizer builds make them; a release build only
// compiles them.
#pragma once
#include <initializer_list>

namespace briljit {

#ifdef NDEBUG
constexpr bool makes_assertions = false;
#else
constexpr bool makes_assertions = true;
#endif

// For static assertions about an enum whose order the code depends on.
template <class Enum>
constexpr bool are_consecutive(std::initializer_list<Enum> members) {
  int expected = static_cast<int>(*members.begin());
  for (const Enum member : members)
    if (static_cast<int>(member) != expected++)
      return false;
  return true;
}

[[noreturn]] void fail_assertion(const char* condition, const char* file, int line);

}  // namespace briljit

// This one is checked in every build.
#define BRILJIT_REQUIRE(...) \
  ((__VA_ARGS__) ? void() : briljit::fail_assertion(#__VA_ARGS__, __FILE__, __LINE__))
#define BRILJIT_ASSERT(...) BRILJIT_REQUIRE(!briljit::makes_assertions || (__VA_ARGS__))

// For a case that a switch must list, but that cannot occur. It is checked in every build.
#define BRILJIT_UNREACHABLE(reason) briljit::fail_assertion(reason, __FILE__, __LINE__)
