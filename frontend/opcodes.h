// The one table of Bril's operations. The readers, the checker and the lowering all derive from it.
#pragma once

#include <cstdint>
#include <string_view>

#include "frontend/types.h"

namespace briljit {

// X(identifier, spelling, result, arguments, labels, traits)
//
// Letters give types: i int, b bool, f float, c char, t thread, p pointer, m MVar, k continuation,
// x any type, and e the element type of the first argument. A result may also be - for none, or o
// for an optional one. After the last argument, ? makes it optional and * lets it repeat.
#define BRIL_OPCODES(X)                                                        \
  X(constant, "const", 'x', "", 0, plain)                                      \
  X(id, "id", 'x', "x", 0, plain)                                              \
  X(add, "add", 'i', "ii", 0, plain)                                           \
  X(sub, "sub", 'i', "ii", 0, plain)                                           \
  X(mul, "mul", 'i', "ii", 0, plain)                                           \
  X(div, "div", 'i', "ii", 0, plain)                                           \
  X(eq, "eq", 'b', "ii", 0, plain)                                             \
  X(lt, "lt", 'b', "ii", 0, plain)                                             \
  X(gt, "gt", 'b', "ii", 0, plain)                                             \
  X(le, "le", 'b', "ii", 0, plain)                                             \
  X(ge, "ge", 'b', "ii", 0, plain)                                             \
  X(logic_not, "not", 'b', "b", 0, plain)                                      \
  X(logic_and, "and", 'b', "bb", 0, plain)                                     \
  X(logic_or, "or", 'b', "bb", 0, plain)                                       \
  X(jmp, "jmp", '-', "", 1, plain)                                             \
  X(br, "br", '-', "b", 2, plain)                                              \
  X(call, "call", 'o', "x*", 0, calls | committed)                             \
  X(ret, "ret", '-', "x?", 0, committed)                                       \
  X(print, "print", '-', "x*", 0, plain)                                       \
  X(nop, "nop", '-', "", 0, plain)                                             \
  X(fadd, "fadd", 'f', "ff", 0, plain)                                         \
  X(fsub, "fsub", 'f', "ff", 0, plain)                                         \
  X(fmul, "fmul", 'f', "ff", 0, plain)                                         \
  X(fdiv, "fdiv", 'f', "ff", 0, plain)                                         \
  X(feq, "feq", 'b', "ff", 0, plain)                                           \
  X(flt, "flt", 'b', "ff", 0, plain)                                           \
  X(fgt, "fgt", 'b', "ff", 0, plain)                                           \
  X(fle, "fle", 'b', "ff", 0, plain)                                           \
  X(fge, "fge", 'b', "ff", 0, plain)                                           \
  X(float2bits, "float2bits", 'i', "f", 0, plain)                              \
  X(bits2float, "bits2float", 'f', "i", 0, plain)                              \
  X(select, "select", 'x', "bxx", 0, plain)                                    \
  X(neg, "neg", 'i', "i", 0, plain)                                            \
  X(abs, "abs", 'i', "i", 0, plain)                                            \
  X(smax, "smax", 'i', "ii", 0, plain)                                         \
  X(smin, "smin", 'i', "ii", 0, plain)                                         \
  X(bit_and, "bitand", 'i', "ii", 0, plain)                                    \
  X(bit_or, "bitor", 'i', "ii", 0, plain)                                      \
  X(bit_xor, "bitxor", 'i', "ii", 0, plain)                                    \
  X(shl, "shl", 'i', "ii", 0, plain)                                           \
  X(shr, "shr", 'i', "ii", 0, plain)                                           \
  X(fmax, "fmax", 'f', "ff", 0, plain)                                         \
  X(fmin, "fmin", 'f', "ff", 0, plain)                                         \
  X(ushr, "ushr", 'i', "ii", 0, plain)                                         \
  X(popcount, "popcount", 'i', "i", 0, plain)                                  \
  X(clz, "clz", 'i', "i", 0, plain)                                            \
  X(ctz, "ctz", 'i', "i", 0, plain)                                            \
  X(int2float, "int2float", 'f', "i", 0, plain)                                \
  X(float2int, "float2int", 'i', "f", 0, plain)                                \
  X(fabs, "fabs", 'f', "f", 0, plain)                                          \
  X(fsqrt, "fsqrt", 'f', "f", 0, plain)                                        \
  X(ffloor, "ffloor", 'f', "f", 0, plain)                                      \
  X(fexp, "fexp", 'f', "f", 0, plain)                                          \
  X(flog, "flog", 'f', "f", 0, plain)                                          \
  X(fsin, "fsin", 'f', "f", 0, plain)                                          \
  X(fcos, "fcos", 'f', "f", 0, plain)                                          \
  X(fpow, "fpow", 'f', "ff", 0, plain)                                         \
  X(length, "length", 'i', "p", 0, plain)                                      \
  X(clock, "clock", 'i', "", 0, plain)                                         \
  X(workers, "workers", 'i', "", 0, plain)                                     \
  X(ceq, "ceq", 'b', "cc", 0, plain)                                           \
  X(clt, "clt", 'b', "cc", 0, plain)                                           \
  X(cgt, "cgt", 'b', "cc", 0, plain)                                           \
  X(cle, "cle", 'b', "cc", 0, plain)                                           \
  X(cge, "cge", 'b', "cc", 0, plain)                                           \
  X(char2int, "char2int", 'i', "c", 0, plain)                                  \
  X(int2char, "int2char", 'c', "i", 0, plain)                                  \
  X(alloc, "alloc", 'p', "i", 0, plain)                                        \
  X(free, "free", '-', "p", 0, plain)                                          \
  X(load, "load", 'e', "p", 0, plain)                                          \
  X(store, "store", '-', "pe", 0, plain)                                       \
  X(ptradd, "ptradd", 'p', "pi", 0, plain)                                     \
  X(set, "set", '-', "xx", 0, plain)                                           \
  X(get, "get", 'x', "", 0, plain)                                             \
  X(undef, "undef", 'x', "", 0, plain)                                         \
  X(phi, "phi", 'x', "x*", 0, plain)                                           \
  X(speculate, "speculate", '-', "", 0, plain)                                 \
  X(commit, "commit", '-', "", 0, plain)                                       \
  X(guard, "guard", '-', "b", 1, plain)                                        \
  X(spawn, "spawn", 't', "x*", 0, calls | committed)                           \
  X(create, "create", 't', "x*", 0, calls | committed | holds_back_fibers)     \
  X(join, "join", 'o', "t", 0, committed)                                      \
  X(wait, "wait", '-', "t", 0, committed | observes)                           \
  X(finished, "finished", 'b', "t", 0, committed | observes)                   \
  X(result, "result", 'x', "t", 0, committed | observes)                       \
  X(detach, "detach", '-', "t", 0, committed | observes)                       \
  X(self, "self", 't', "", 0, committed)                                       \
  X(teq, "teq", 'b', "tt", 0, committed)                                       \
  X(yield, "yield", '-', "t?", 0, committed)                                   \
  X(suspend, "suspend", '-', "t*", 0, committed | stops)                       \
  X(resume, "resume", '-', "t*", 0, committed | holds_back_fibers)             \
  X(terminate, "terminate", '-', "tx?", 0, committed | stops | abandons_calls) \
  X(kill, "kill", '-', "t", 0, committed | stops | abandons_calls)             \
  X(atomic, "atomic", 'o', "x*", 0, calls | committed | opens_section)         \
  X(spin, "spin", '-', "x*", 0, calls | committed | opens_section)             \
  X(preempt, "preempt", '-', "b", 0, committed | holds_back_fibers)            \
  X(preemptible, "preemptible", 'b', "", 0, committed)                         \
  X(mvar, "mvar", 'm', "", 0, committed)                                       \
  X(take, "take", 'e', "m", 0, committed)                                      \
  X(put, "put", '-', "me", 0, committed)                                       \
  X(aload, "aload", 'i', "p", 0, committed)                                    \
  X(astore, "astore", '-', "pi", 0, committed)                                 \
  X(xadd, "xadd", 'i', "pi", 0, committed)                                     \
  X(cas, "cas", 'i', "pii", 0, committed)                                      \
  X(letcont, "letcont", 'x', "x*", 0, calls | committed | abandons_calls)      \
  X(throw_to, "throw", '-', "ke?", 0, committed)                               \
  X(applycont, "applycont", 'k', "ke", 0, committed)                           \
  /* From `label` on, none can be written in a program. */                     \
  X(label, "", '-', "", 0, plain)                                              \
  X(unknown, "", '-', "", 0, plain)                                            \
  X(fault, "", '-', "", 0, plain)                                              \
  X(parameter, "", 'x', "", 0, plain)                                          \
  X(copy, "", 'x', "x", 0, plain)                                              \
  X(stash, "", '-', "x", 0, plain)                                             \
  X(unstash, "", 'x', "", 0, plain)                                            \
  X(drop_stash, "", '-', "", 0, plain)                                         \
  X(speculating, "", '-', "", 0, plain)

enum class Opcode : uint8_t {
#define X(identifier, ...) identifier,
  BRIL_OPCODES(X)
#undef X
};

namespace trait {
enum : uint8_t {
  plain = 0,
  calls = 1,            // It names one function.
  committed = 2,        // It may not run during speculation.
  observes = 4,         // It may use the handle of a thread that is being joined.
  stops = 8,            // It suspends or ends threads that are under way.
  abandons_calls = 16,  // It can end a call that has not returned.
  opens_section = 32,   // It opens an atomic section.
  holds_back_fibers =
      64,  // It keeps a fiber from running, or lets it run, but stops no running thread.
};
}

struct OpcodeInfo {
  std::string_view spelling;
  char result;
  std::string_view arguments;
  uint32_t labels;
  uint8_t traits;

  uint32_t min_arguments() const;
  uint32_t max_arguments() const;
  char argument(size_t index) const;
  // Empty if the operation takes `count` arguments.
  std::string arity_fault(size_t count) const;
};

const OpcodeInfo& info(Opcode opcode);
Opcode find_opcode(std::string_view spelling);

// The type or the kind that a letter of the table stands for: invalid or `basic` if none.
TypeId letter_type(char letter);
TypeKind letter_kind(char letter);
std::string_view kind_name(TypeKind kind);

}  // namespace briljit
