#include "frontend/source.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <utf8.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "base/mapping.h"
#include "base/strings.h"
#include "frontend/diagnostic.h"
#include "frontend/limits.h"

namespace briljit {
namespace {

using namespace std::string_view_literals;

std::string from_wide(const std::string& name, std::string_view bytes, size_t width,
                      bool big_endian) {
  if (bytes.size() % width != 0)
    throw LoadError(
        {name, fmt::format("the file ends in the middle of a UTF-{} character", width * 8)});
  const auto unit = [&](size_t at) {
    char32_t value = 0;
    for (size_t i = 0; i < width; ++i)
      value = value << 8 | static_cast<unsigned char>(bytes[at + (big_endian ? i : width - 1 - i)]);
    return value;
  };
  std::u32string units;
  for (size_t at = 0; at < bytes.size(); at += width)
    units += unit(at);
  std::string text;
  for (auto next = units.begin(); next != units.end();) {
    const bool is_pair = width == 2 && !is_code_point(*next) && next + 1 != units.end();
    try {
      if (is_pair)
        utf8::utf16to8(next, next + 2, std::back_inserter(text));
      else
        utf8::append(*next, std::back_inserter(text));
      next += is_pair ? 2 : 1;
    } catch (const utf8::exception&) {
      // An invalid byte is harmless in a comment and reported anywhere else.
      text += '\xFF';
      ++next;
    }
  }
  return text;
}

Source read_all(int descriptor, const std::string& name) {
  const auto too_large = [&] {
    return LoadError({name, fmt::format("the input is larger than the limit of {} MiB",
                                        limits::input_bytes >> 20)});
  };
  struct stat status {};
  const size_t expected = fstat(descriptor, &status) == 0 ? status.st_size : 0;
  if (expected > limits::input_bytes)
    throw too_large();
  std::string bytes;
  bytes.reserve(std::max<size_t>(expected + 1, 4096));
  use_huge_pages_within(bytes.data(), bytes.capacity());
  bytes.resize(bytes.capacity());
  size_t size = 0;
  while (true) {
    if (size > limits::input_bytes)
      throw too_large();
    if (size == bytes.size())
      bytes.resize(std::min(size * 2, limits::input_bytes + 1));
    const ssize_t got = read(descriptor, bytes.data() + size, bytes.size() - size);
    if (got == 0)
      break;
    if (got < 0 && errno != EINTR)
      throw LoadError(fmt::format("cannot read {}: {}", name, std::strerror(errno)));
    size += std::max<ssize_t>(got, 0);
  }
  bytes.resize(size);
  return decode_source(name, std::move(bytes));
}

}  // namespace

Source decode_source(std::string name, std::string bytes) {
  // A program starts with an ASCII character, so its zero bytes betray a wide encoding even when
  // there is no byte-order mark.
  const auto zero = [&](size_t at) { return at < bytes.size() && bytes[at] == '\0'; };
  if (bytes.starts_with("\xFF\xFE\0\0"sv) || (!zero(0) && zero(1) && zero(2) && zero(3)))
    bytes = from_wide(name, bytes, 4, false);
  else if (zero(0) && zero(1) && !zero(3))
    bytes = from_wide(name, bytes, 4, true);
  else if (bytes.starts_with("\xFF\xFE") || (!zero(0) && zero(1)))
    bytes = from_wide(name, bytes, 2, false);
  else if (bytes.starts_with("\xFE\xFF") || (zero(0) && !zero(1)))
    bytes = from_wide(name, bytes, 2, true);
  size_t start = 0;
  while (bytes.compare(start, 3, "\xEF\xBB\xBF") == 0)
    start += 3;
  bytes.erase(0, start);
  if (bytes.ends_with('\x1A'))
    bytes.pop_back();  // The end-of-file mark of DOS.
  if (bytes.find('\n') == std::string::npos)
    std::replace(bytes.begin(), bytes.end(), '\r', '\n');
  return {std::move(name), std::move(bytes)};
}

Source read_source(const std::string& path) {
  struct File {
    int descriptor;
    ~File() { close(descriptor); }
  };
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0)
    throw LoadError(fmt::format("cannot open {}: {}", path, std::strerror(errno)));
  const File file{descriptor};
  return read_all(file.descriptor, path);
}

Source read_standard_input() {
  return read_all(STDIN_FILENO, standard_input_name);
}

std::string text_if_readable(const std::string& path) try {
  constexpr off_t most_bytes = 4 << 20;
  struct stat status {};
  const bool is_modest = stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
                         status.st_size > 0 && status.st_size <= most_bytes;
  return is_modest ? read_source(path).text : "";
} catch (const LoadError&) {
  return "";
}

}  // namespace briljit
