// Keeps the shared C++ library out of a run that does not need it. Loading it takes a third of the
// time of a small program, so the executable has its own copy. But libfmt and simdjson would bring
// it back, and this file defines all that the program takes from them. The linker then leaves them
// out, unless another version of theirs needs more.
#define FMT_HEADER_ONLY
#include <dlfcn.h>
#include <fmt/format.h>
#include <simdjson.h>
#include <unistd.h>

#include <cfenv>
#include <cstdio>

[[gnu::used]] static std::string (*const own_copy)(fmt::string_view,
                                                   fmt::format_args) = &fmt::vformat;

// The C++ library would bring libm for these two alone. Floats always round to the nearest here.
extern "C" int fegetround() noexcept {
  return FE_TONEAREST;
}
extern "C" int fesetround(int mode) noexcept {
  return mode == FE_TONEAREST ? 0 : 1;
}

// Every parser asks this first, and reaches the rest of the library through the result.
[[gnu::visibility("hidden")]] simdjson::internal::atomic_ptr<const simdjson::implementation>&
simdjson::get_active_implementation() {
  static void* const library = dlopen(BRILJIT_SIMDJSON, RTLD_LAZY);
  static void* const real =
      library == nullptr ? nullptr : dlsym(library, "_ZN8simdjson25get_active_implementationEv");
  if (real == nullptr) {
    std::fprintf(stderr, "error: cannot read JSON: %s\n", dlerror());
    _exit(2);
  }
  return reinterpret_cast<decltype(&get_active_implementation)>(real)();
}
