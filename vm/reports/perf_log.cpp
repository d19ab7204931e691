// The jitdump layout is that of tools/perf/Documentation/jitdump-specification.txt in Linux.
#include "vm/reports/perf_log.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>

#include "base/files.h"
#include "base/processor.h"
#include "base/strings.h"

namespace briljit::vm {
namespace {

constexpr uint32_t jitdump_magic = 0x4A695444;
constexpr uint32_t code_load_record = 0;
constexpr uint32_t debug_info_record = 2;

template <class... Fields>
std::string pack(Fields... fields) {
  std::string bytes;
  (bytes.append(reinterpret_cast<const char*>(&fields), sizeof fields), ...);
  return bytes;
}

}  // namespace

PerfLog::PerfLog(PerfFormat format, const Program& program, const bytecode::Module& module)
    : format_(format), program_(program), module_(module) {
  // perf looks for the map under exactly this name. Others can write to /tmp, so the file is made
  // afresh and never through a link.
  const std::string path = format == PerfFormat::map ? fmt::format("/tmp/perf-{}.map", getpid())
                                                     : fmt::format("jit-{}.dump", getpid());
  unlink(path.c_str());
  file_ = open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
  if (file_ < 0)
    throw LoadError(fmt::format("cannot write {}: {}", path, std::strerror(errno)));
  if (format == PerfFormat::map)
    return;
  write_fully(file_, pack(jitdump_magic, uint32_t{1}, uint32_t{40}, processor::elf_machine,
                          uint32_t{0}, getpid(), sched::now_nanoseconds(), uint64_t{0}));
  // `perf inject` finds the file through the record of this mapping.
  if (mmap(nullptr, 1, PROT_READ | PROT_EXEC, MAP_PRIVATE, file_, 0) == MAP_FAILED)
    throw LoadError(fmt::format("cannot map {} for perf: {}", path, std::strerror(errno)));
}

PerfLog::~PerfLog() {
  close(file_);
}

void PerfLog::add_record(uint32_t id, const std::string& body) const {
  write_fully(file_,
              pack(id, static_cast<uint32_t>(body.size() + 16), sched::now_nanoseconds()) + body);
}

void PerfLog::add_stub(std::string_view name, std::span<const uint8_t> bytes) {
  const auto address = reinterpret_cast<uint64_t>(bytes.data());
  if (format_ == PerfFormat::map) {
    write_fully(file_, fmt::format("{:x} {:x} {}\n", address, bytes.size(), name));
    return;
  }
  add_record(code_load_record,
             fmt::format("{}{}{}{}",
                         pack(getpid(), gettid(), address, address, bytes.size(), next_index_++),
                         name, '\0', std::string(bytes.begin(), bytes.end())));
}

void PerfLog::add(const jit::Code& code) {
  const bytecode::Function& function = module_.functions[code.function];
  const Definition& source = program_.definitions[function.definition];
  std::string name = "bril:" + printable(program_.names[source.name]);
  if (code.loop_pc) {
    const uint32_t origin = function.origins[*code.loop_pc];
    const uint32_t row =
        origin < source.instructions.size() ? source.instructions[origin].position.row : 0;
    name += row != 0 ? fmt::format(":loop_at_line_{}", row)
                     : fmt::format(":loop_at_instruction_{}", origin);
  }
  if (format_ == PerfFormat::jitdump)
    add_lines(code);
  add_stub(name, {code.entry, code.size});
}

void PerfLog::add_lines(const jit::Code& code) {
  std::string entries;
  std::string last;
  uint64_t count = 0;
  for (const auto [offset, site] : code.lines) {
    const Definition& source =
        program_.definitions[module_.functions[code.sites[site].function].definition];
    const uint32_t origin = code.sites[site].origin;
    const Position position = origin < source.instructions.size()
                                  ? source.instructions[origin].position
                                  : source.position;
    if (position.row == 0)
      continue;
    std::error_code ignored;
    last = fmt::format(
        "{}{}{}", pack(position.row, uint32_t{0}),
        std::filesystem::absolute(program_.files[position.file].name, ignored).string(), '\0');
    entries += pack(code.entry + (count++ == 0 ? 0 : offset)) + last;
  }
  // The last entry only marks where the one before it ends.
  if (count != 0)
    add_record(debug_info_record, fmt::format("{}{}{}{}", pack(code.entry, count + 1), entries,
                                              pack(code.entry + code.size), last));
}

}  // namespace briljit::vm
