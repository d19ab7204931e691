// Tells Linux perf about compiled code: by its map file, or by a jitdump with code and source
// lines.
#pragma once

#include "jit/compiler.h"
#include "vm/settings.h"

namespace briljit::vm {

// One caller at a time. Each record is written at once, so the file is whole however the run ends.
class PerfLog {
 public:
  // Throws LoadError.
  PerfLog(PerfFormat format, const Program& program, const bytecode::Module& module);
  PerfLog(const PerfLog&) = delete;
  PerfLog& operator=(const PerfLog&) = delete;
  ~PerfLog();

  // Each stretch of it is named by the functions that were inlined there.
  void add(const jit::Code& code);
  // The stub to which calls from a function return while that is interpreted.
  void add_return_stub(bytecode::FunctionId function, std::span<const uint8_t> bytes);
  void add_stub(std::string_view name, std::span<const uint8_t> bytes);

 private:
  using Lines = std::span<const jit::MachineCode::Line>;

  std::string name_of(bytecode::FunctionId function) const;
  std::string name_of(const jit::Code& code);
  std::string inlined_at(const jit::Code& code, jit::SiteId site) const;
  void add_lines(const jit::Code& code, Lines lines, uint32_t end);
  void add_record(uint32_t id, const std::string& body) const;

  PerfFormat format_;
  const Program& program_;
  const bytecode::Module& module_;
  int file_;
  uint64_t next_index_ = 0;
  std::unordered_map<std::string, uint32_t> versions_;  // How often each name has had code.
};

}  // namespace briljit::vm
