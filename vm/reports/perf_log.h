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

  void add(const jit::Code& code);
  void add_stub(std::string_view name, std::span<const uint8_t> bytes);

 private:
  void add_lines(const jit::Code& code);
  void add_record(uint32_t id, const std::string& body) const;

  PerfFormat format_;
  const Program& program_;
  const bytecode::Module& module_;
  int file_;
  uint64_t next_index_ = 0;
};

}  // namespace briljit::vm
