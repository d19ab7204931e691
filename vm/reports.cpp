#include "vm/reports.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstring>

#include "base/strings.h"
#include "vm/output.h"

namespace briljit::vm {
namespace {

int create_file(const std::string& path) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
  if (file < 0)
    throw LoadError(fmt::format("cannot write {}: {}", path, std::strerror(errno)));
  return file;
}

}  // namespace

Reports::Reports(const Settings& settings) : settings_(settings) {
  for (const std::string& path : {settings.stats.value_or(""), settings.trace})
    if (!path.empty() && path == settings.file)
      throw LoadError(fmt::format("refusing to write over the program, {}", path));
  if (settings.stats && !settings.stats->empty())
    stats_file_ = create_file(*settings.stats);
  if (settings.trace.empty())
    return;
  trace_file_ = create_file(settings.trace);
  trace_.emplace();
}

int Reports::write(const Statistics& statistics, int exit_status) {
  const auto save = [&](int file, const std::string& path, const std::string& text) {
    const int error = write_fully(file, text);
    if (error == 0)
      return;
    print_error({"", fmt::format("cannot write {}: {}", path, std::strerror(error))});
    exit_status = 2;
  };
  if (trace_)
    save(trace_file_, settings_.trace, trace_->json(statistics.workers.size()));
  if (stats_file_ >= 0)
    save(stats_file_, *settings_.stats, statistics.json(exit_status));
  else if (settings_.stats)
    write_fully(STDERR_FILENO, statistics.table());
  return exit_status;
}

void print_error(const Diagnostic& diagnostic, std::string_view details) {
  const char* terminal = std::getenv("TERM");
  const bool colour = isatty(STDERR_FILENO) != 0 && std::getenv("NO_COLOR") == nullptr &&
                      (terminal == nullptr || std::strcmp(terminal, "dumb") != 0);
  write_fully(STDERR_FILENO, fmt::format("{}{}", render(diagnostic, colour), details));
}

}  // namespace briljit::vm
