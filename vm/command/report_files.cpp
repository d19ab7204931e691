#include "vm/command/report_files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "base/files.h"
#include "base/strings.h"

namespace briljit::vm {
namespace {

int create_file(const std::string& path) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
  if (file < 0)
    throw LoadError(fmt::format("cannot write {}: {}", path, std::strerror(errno)));
  return file;
}

// Two names of one file have the same device and inode. Only a regular file can be destroyed.
using FileIdentity = std::optional<std::pair<dev_t, ino_t>>;

FileIdentity identity_of(int descriptor, const std::string& path) {
  struct stat status {};
  if (fstatat(descriptor, path.c_str(), &status, AT_EMPTY_PATH) != 0 || !S_ISREG(status.st_mode))
    return std::nullopt;
  return std::pair(status.st_dev, status.st_ino);
}

bool is_empty_or_a_report(const std::string& path) {
  if (!identity_of(AT_FDCWD, path))
    return true;
  char start[16];
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const ssize_t count = read(file, start, sizeof start);
  close(file);
  const std::string_view text(start, std::max<ssize_t>(count, 0));
  return count == 0 || text.starts_with("{\n  \"version\"") ||
         text.starts_with("{\"traceEvents\"") || text.starts_with(Samples::pprof_header);
}

// A Bril file may be the source of a program that comes through a pipe.
void require_not_an_input(const std::string& path, std::span<const std::string> inputs) {
  const FileIdentity output = identity_of(AT_FDCWD, path);
  if (!output)
    return;
  const auto is_output = [&](const std::string& input) {
    return identity_of(AT_FDCWD, input) == output;
  };
  if (std::ranges::any_of(inputs, is_output) || identity_of(STDIN_FILENO, "") == output ||
      (path.ends_with(".bril") && !is_empty_or_a_report(path)))
    throw LoadError(fmt::format("refusing to write over the program or its input, {}", path));
}

}  // namespace

ReportFiles::ReportFiles(const Settings& settings)
    : settings_(settings),
      stats_file_{"stats", settings.stats.value_or("")},
      trace_file_{"trace", settings.trace},
      sample_file_{"sample", settings.sample.value_or("")} {
  if (!settings.trace.empty())
    trace_.emplace(settings.trace_choice);
}

void ReportFiles::open(std::span<const std::string> inputs) {
  has_opened_ = true;
  const std::array files{&stats_file_, &trace_file_, &sample_file_};
  for (const File* file : files)
    require_not_an_input(file->path, inputs);
  for (File* file : files) {
    if (file->path.empty())
      continue;
    const FileIdentity identity = identity_of(AT_FDCWD, file->path);
    for (const File* other : files)
      if (identity && other->descriptor >= 0 && identity == identity_of(other->descriptor, ""))
        throw LoadError(fmt::format("--{} and --{} name the same file, {}", other->option,
                                    file->option, other->path));
    file->descriptor = create_file(file->path);
  }
}

void ReportFiles::open_without_inputs() {
  if (!has_opened_ && is_empty_or_a_report(stats_file_.path) &&
      is_empty_or_a_report(trace_file_.path) && is_empty_or_a_report(sample_file_.path))
    open({&settings_.file, 1});
}

int ReportFiles::write(const Outcome& outcome, int exit_status) {
  const Statistics& statistics = outcome.statistics;
  const auto save = [&](const File& file, const std::string& text) {
    const int error = write_fully(file.descriptor, text);
    if (error == 0)
      return;
    print_error({"", fmt::format("cannot write {}: {}", file.path, std::strerror(error))});
    exit_status = 2;
  };
  if (trace_file_.descriptor >= 0)
    save(trace_file_, trace_->json(statistics.workers.size()));
  if (sample_file_.descriptor >= 0)
    save(sample_file_, outcome.samples.pprof());
  else if (settings_.sample == "" && !statistics.workers.empty())
    write_fully(STDERR_FILENO, outcome.samples.table());
  if (stats_file_.descriptor >= 0)
    save(stats_file_, statistics.json(exit_status));
  else if (settings_.stats == "")
    write_fully(STDERR_FILENO, statistics.table());
  write_fully(STDERR_FILENO, statistics.measured_table());
  return exit_status;
}

void print_error(const Diagnostic& diagnostic, std::string_view details) {
  const char* terminal = std::getenv("TERM");
  const bool colour = isatty(STDERR_FILENO) != 0 && std::getenv("NO_COLOR") == nullptr &&
                      (terminal == nullptr || std::strcmp(terminal, "dumb") != 0);
  write_fully(STDERR_FILENO, fmt::format("{}{}", render(diagnostic, colour), details));
}

}  // namespace briljit::vm
