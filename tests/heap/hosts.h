// The systems that the heap's tests stand in for.
#pragma once

#include <gtest/gtest.h>
#include <sys/mman.h>

#include "heap/regions.h"

namespace briljit::heap {

struct Host {
  std::string name;
  HostMemory memory;
};

inline auto hosts() {
  constexpr uintptr_t top = uintptr_t{1} << address_bits;
  return ::testing::Values(Host{"Actual", {}},
                           Host{"LowAddresses", {.first_address = uintptr_t{1} << 28}},
                           Host{"HighAddresses", {.first_address = top - (uintptr_t{1} << 29)}},
                           Host{"LargePages",
                                {.page_bytes = std::max<size_t>(system_page_bytes(), 16 << 10),
                                 .huge_page_bytes = 32 << 20}});
}

inline std::string name_of_host(const ::testing::TestParamInfo<Host>& info) {
  return info.param.name;
}

inline bool is_resident(const char* address) {
  unsigned char state = 0;
  mincore(const_cast<char*>(address) - std::bit_cast<size_t>(address) % system_page_bytes(), 1,
          &state);
  return (state & 1) != 0;
}

}  // namespace briljit::heap
