#include "base/files.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>

namespace briljit {

int write_fully(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(descriptor, bytes.data(), bytes.size());
    pollfd ready{descriptor, POLLOUT, 0};
    if (written >= 0)
      bytes.remove_prefix(written);
    else if (errno == EAGAIN)
      poll(&ready, 1, -1);
    else if (errno != EINTR)
      return errno;
  }
  return 0;
}

}  // namespace briljit
