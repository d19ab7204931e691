// All that differs between the versions of asmjit. 1.18 gave everything snake_case names, and 1.17
// dropped the classes for each size of register, which the emitters therefore never name.
#pragma once

#ifdef __x86_64__
#include <asmjit/x86.h>
#elif __has_include(<asmjit/a64.h>)
#include <asmjit/a64.h>
#else
// Version 1.9 does not install that header.
#include <asmjit/arm/a64assembler.h>
#include <asmjit/core.h>
#endif

#include <span>
#include <stdexcept>
#include <string>

#if ASMJIT_LIBRARY_VERSION >= 0x011200
#define BRILJIT_ASMJIT(older, newer) newer
#else
#define BRILJIT_ASMJIT(older, newer) older
#endif

namespace briljit::jit::assembly {

using asmjit::Label;

// Throws std::bad_alloc, or std::logic_error for an instruction that does not exist.
class ThrowingHandler final : public asmjit::ErrorHandler {
  void BRILJIT_ASMJIT(handleError, handle_error)(asmjit::Error error, const char* message,
                                                 asmjit::BaseEmitter* /*origin*/) override {
    if (error == asmjit::BRILJIT_ASMJIT(kErrorOutOfMemory, Error::kOutOfMemory))
      throw std::bad_alloc();
    throw std::logic_error(std::string("cannot assemble: ") + message);
  }
};

// The bytes that an assembler writes, and their listing.
class Buffer {
 public:
  Buffer() {
    holder_.init(asmjit::Environment::host());
    holder_.BRILJIT_ASMJIT(setErrorHandler, set_error_handler)(&handler_);
    logger_.BRILJIT_ASMJIT(setIndentation, set_indentation)(asmjit::FormatIndentationGroup::kCode,
                                                            4);
  }

  void attach(asmjit::BaseAssembler& assembler) {
    holder_.attach(&assembler);
    assembler.BRILJIT_ASMJIT(addEncodingOptions,
                             add_encoding_options)(asmjit::EncodingOptions::kOptimizedAlign);
  }
  void set_listing(bool is_on) {
    holder_.BRILJIT_ASMJIT(setLogger, set_logger)(is_on ? &logger_ : nullptr);
  }
  std::string listing() const {
    return {logger_.data(), logger_.BRILJIT_ASMJIT(dataSize, data_size)()};
  }
  std::span<const uint8_t> bytes() const {
    const asmjit::CodeBuffer& text = holder_.BRILJIT_ASMJIT(textSection, text_section)()->buffer();
    return {text.data(), text.size()};
  }

 private:
  ThrowingHandler handler_;
  asmjit::StringLogger logger_;
  asmjit::CodeHolder holder_;
};

inline Label new_label(asmjit::BaseAssembler& assembler) {
  return assembler.BRILJIT_ASMJIT(newLabel, new_label)();
}
inline bool is_valid(const Label& label) {
  return label.BRILJIT_ASMJIT(isValid, is_valid)();
}
inline void rewind(asmjit::BaseAssembler& assembler) {
  assembler.BRILJIT_ASMJIT(setOffset, set_offset)(0);
}
// As a word. Both labels must be bound.
inline void embed_distance(asmjit::BaseAssembler& assembler, const Label& from, const Label& to) {
  assembler.BRILJIT_ASMJIT(embedLabelDelta, embed_label_delta)(to, from, 8);
}
inline bool is_at_label(const asmjit::Operand& operand) {
  return operand.BRILJIT_ASMJIT(isMem, is_mem)() &&
         operand.as<asmjit::BaseMem>().BRILJIT_ASMJIT(hasBaseLabel, has_base_label)();
}
template <class Mem>
Mem with_size(Mem memory, uint32_t bytes) {
  memory.BRILJIT_ASMJIT(setSize, set_size)(bytes);
  return memory;
}
// Both processors number a condition next to its opposite.
template <class CondCode>
CondCode opposite(CondCode cond) {
  return static_cast<CondCode>(static_cast<uint8_t>(cond) ^ 1U);
}

}  // namespace briljit::jit::assembly
