#include "jit/code_space.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <new>

namespace briljit::jit {
namespace {

constexpr size_t largest_space = size_t{1} << 30;
constexpr size_t smallest_space = size_t{1} << 20;
constexpr size_t code_alignment = 64;

struct Views {
  void* writable = MAP_FAILED;
  void* executable = MAP_FAILED;
};

// perf looks up symbols in its map file only for anonymous memory, so that is tried first.
Views map_anonymous(size_t bytes) {
  Views views{mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                   MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)};
  if (views.writable != MAP_FAILED)
    views.executable = mremap(views.writable, 0, bytes, MREMAP_MAYMOVE);
  if (views.executable != MAP_FAILED &&
      mprotect(views.executable, bytes, PROT_READ | PROT_EXEC) != 0) {
    munmap(views.executable, bytes);
    views.executable = MAP_FAILED;
  }
  return views;
}

// Valgrind cannot duplicate an anonymous mapping.
Views map_file(size_t bytes) {
  Views views;
  const int file = memfd_create("briljit-code", MFD_CLOEXEC);
  if (file < 0)
    return views;
  if (ftruncate(file, static_cast<off_t>(bytes)) == 0)
    views.writable = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (views.writable != MAP_FAILED)
    views.executable = mmap(nullptr, bytes, PROT_READ | PROT_EXEC, MAP_SHARED, file, 0);
  close(file);
  return views;
}

}  // namespace

CodeSpace::~CodeSpace() {
  if (bytes_ == 0)
    return;
  munmap(writable_, bytes_);
  munmap(executable_, bytes_);
  munmap(unsafe_bits_, bytes_ / 8);
}

void CodeSpace::map() {
  for (size_t bytes = largest_space; bytes >= smallest_space; bytes /= 32) {
    void* bits = mmap(nullptr, bytes / 8, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (bits == MAP_FAILED)
      continue;
    for (const auto method : {map_anonymous, map_file}) {
      const Views views = method(bytes);
      if (views.executable != MAP_FAILED) {
        unsafe_bits_ = static_cast<uint8_t*>(bits);
        writable_ = static_cast<uint8_t*>(views.writable);
        executable_ = static_cast<uint8_t*>(views.executable);
        bytes_ = bytes;
        return;
      }
      if (views.writable != MAP_FAILED)
        munmap(views.writable, bytes);
    }
    munmap(bits, bytes / 8);
  }
}

const uint8_t* CodeSpace::add(std::span<const uint8_t> bytes) {
  if (bytes_ == 0)
    map();
  const size_t start = used_;
  if (bytes.size() + code_alignment > bytes_ - start)
    throw std::bad_alloc();
  std::memcpy(writable_ + start, bytes.data(), bytes.size());
  used_ += (bytes.size() + code_alignment - 1) / code_alignment * code_alignment;
  return executable_ + start;
}

void CodeSpace::link(const uint8_t* field, const uint8_t* target) {
  __atomic_store_n(reinterpret_cast<int32_t*>(writable_ + (field - executable_)),
                   static_cast<int32_t>(target - (field + 4)), __ATOMIC_SEQ_CST);
}

// A piece of code has its bits before anything can run it, and shares no byte of them with another.
void CodeSpace::mark_unsafe(const uint8_t* first, const uint8_t* end) {
  const uint8_t* base = executable_;
  for (ptrdiff_t at = first - base; at < end - base; ++at)
    unsafe_bits_[at / 8] |= 1U << at % 8;
}

bool CodeSpace::is_unsafe(uintptr_t address) const {
  return (unsafe_bits_[offset_of(address) / 8] >> offset_of(address) % 8 & 1) != 0;
}

}  // namespace briljit::jit
