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

std::string PerfLog::name_of(bytecode::FunctionId function) const {
  const bytecode::Function& source = module_.functions[function];
  return printable(program_.names[program_.definitions[source.definition].name]) +
         (source.is_stopwatch ? ":stopwatch" : "");
}

std::string PerfLog::name_of(const jit::Code& code) {
  std::string name = "bril:" + name_of(code.function);
  if (code.loop_pc) {
    const bytecode::Function& function = module_.functions[code.function];
    const Definition& source = program_.definitions[function.definition];
    const uint32_t origin = function.origins[*code.loop_pc];
    const uint32_t row =
        origin < source.instructions.size() ? source.instructions[origin].position.row : 0;
    name += row != 0 ? fmt::format(":loop_at_line_{}", row)
                     : fmt::format(":loop_at_instruction_{}", origin);
  }
  const uint32_t version = ++versions_[name];
  return version == 1 ? name : fmt::format("{}:v{}", name, version);
}

// Such as "->outer->inner". A function that is inlined in itself is not named again.
std::string PerfLog::inlined_at(const jit::Code& code, jit::SiteId site) const {
  std::string names;
  for (; site.valid(); site = code.sites[site].caller) {
    const jit::SiteId caller = code.sites[site].caller;
    const bytecode::FunctionId function = code.sites[site].function;
    if (function != (caller.valid() ? code.sites[caller].function : code.function))
      names.insert(0, "->" + name_of(function));
  }
  return names;
}

void PerfLog::add_return_stub(bytecode::FunctionId function, std::span<const uint8_t> bytes) {
  add_stub(fmt::format("bril:{}:interpreted", name_of(function)), bytes);
}

void PerfLog::add(const jit::Code& code) {
  const std::string name = name_of(code);
  for (Lines rest = code.lines; !rest.empty();) {
    const std::string inlined = inlined_at(code, rest[0].site);
    size_t count = 1;
    while (count < rest.size() && inlined_at(code, rest[count].site) == inlined)
      ++count;
    const uint32_t end = count < rest.size() ? rest[count].offset : code.size;
    if (format_ == PerfFormat::jitdump)
      add_lines(code, rest.first(count), end);
    add_stub(name + inlined, {code.entry + rest[0].offset, code.entry + end});
    rest = rest.subspan(count);
  }
}

void PerfLog::add_lines(const jit::Code& code, Lines lines, uint32_t end) {
  const uint8_t* start = code.entry + lines[0].offset;
  std::string entries;
  std::string last;
  uint64_t count = 0;
  for (const jit::MachineCode::Line& line : lines) {
    const jit::Site& site = code.sites[line.site];
    const Position position =
        program_.definitions[module_.functions[site.function].definition].position_of(site.origin);
    if (position.row == 0)
      continue;
    std::error_code ignored;
    last = fmt::format(
        "{}{}{}", pack(position.row, uint32_t{0}),
        std::filesystem::absolute(program_.files[position.file].name, ignored).string(), '\0');
    entries += pack(count++ == 0 ? start : code.entry + line.offset) + last;
  }
  // The last entry only marks where the one before it ends.
  if (count != 0)
    add_record(debug_info_record, fmt::format("{}{}{}{}", pack(start, count + 1), entries,
                                              pack(code.entry + end), last));
}

}  // namespace briljit::vm
