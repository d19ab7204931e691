#include "vm/examining/process_pool.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <system_error>
#include <utility>

#include "base/files.h"

namespace briljit::vm {
namespace {

// A child has a few questions in hand, so that it need not wait for the next.
constexpr size_t questions_in_hand = 8;

// A message is its length, and then its bytes.
void append_message(std::string& to, std::string_view message) {
  const size_t length = message.size();
  to.append(reinterpret_cast<const char*>(&length), sizeof length).append(message);
}

std::optional<std::string> take_message(std::string& from) {
  size_t length = 0;
  if (from.size() >= sizeof length)
    std::memcpy(&length, from.data(), sizeof length);
  if (from.size() < sizeof length + length)
    return std::nullopt;
  std::string message = from.substr(sizeof length, length);
  from.erase(0, sizeof length + length);
  return message;
}

// False once the other end has gone.
bool read_some(int socket, std::string& to) {
  char buffer[1 << 16];
  const ssize_t count = read(socket, buffer, sizeof buffer);
  to.append(buffer, std::max<ssize_t>(count, 0));
  return count > 0 || (count < 0 && errno == EINTR);
}

}  // namespace

ProcessPool::ProcessPool(Work work) : work_(std::move(work)) {
  if (!start_child())
    throw std::system_error(errno, std::generic_category(), "the system refused a process");
}

ProcessPool::~ProcessPool() {
  for (const Child& child : children_)
    kill(child.id, SIGKILL);
  for (const Child& child : children_) {
    waitpid(child.id, nullptr, 0);
    if (child.socket >= 0)
      close(child.socket);
  }
}

bool ProcessPool::start_child() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
    return false;
  const pid_t id = fork();
  if (id == 0) {
    close(ends[0]);
    serve(ends[1]);
  }
  const int error = errno;
  close(ends[1]);
  if (id < 0)
    close(ends[0]);
  else
    children_.push_back({id, ends[0]});
  errno = error;
  return id > 0;
}

// The parent decides what an interrupt means, and takes its children with it.
void ProcessPool::serve(int socket) try {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  std::signal(SIGINT, SIG_IGN);
  std::signal(SIGTERM, SIG_IGN);
  for (const Child& sibling : children_)
    close(sibling.socket);
  for (std::string inbox; read_some(socket, inbox);) {
    while (const std::optional<std::string> question = take_message(inbox)) {
      std::string message;
      append_message(message, work_(*question));
      write_fully(socket, message);
    }
  }
  _exit(0);
} catch (...) {
  _exit(1);
}

void ProcessPool::send_questions() {
  const auto load = [](const Child& child) {
    return child.socket < 0 ? SIZE_MAX : child.questions.size();
  };
  while (!unsent_.empty()) {
    if (children_.size() < most_ && load(*std::ranges::min_element(children_, {}, load)) != 0 &&
        !start_child())
      most_ = children_.size();
    Child& child = *std::ranges::min_element(children_, {}, load);
    if (load(child) >= questions_in_hand)
      break;
    append_message(child.outbox, unsent_.front());
    unsent_.pop_front();
    child.questions.push_back(sent_++);
  }
  for (Child& child : children_) {
    if (child.socket < 0 || child.outbox.empty())
      continue;
    const ssize_t count =
        send(child.socket, child.outbox.data(), child.outbox.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    child.outbox.erase(0, std::max<ssize_t>(count, 0));
  }
}

void ProcessPool::receive(Child& child) {
  const bool is_there = read_some(child.socket, child.inbox);
  for (; !child.questions.empty(); child.questions.pop_front()) {
    std::optional<std::string> answer = take_message(child.inbox);
    if (!answer && is_there)
      break;
    answers_[child.questions.front()] = std::move(answer);
  }
  if (!is_there)
    close(std::exchange(child.socket, -1));
}

std::optional<std::string> ProcessPool::next_answer(int milliseconds) {
  std::vector<pollfd> sockets;
  while (!answers_.contains(answered_)) {
    send_questions();
    if (sent_ == answered_)
      break;
    sockets.clear();
    for (const Child& child : children_)
      sockets.push_back(
          {child.socket, static_cast<short>(POLLIN | (child.outbox.empty() ? 0 : POLLOUT)), 0});
    if (poll(sockets.data(), sockets.size(), milliseconds) <= 0)
      return std::nullopt;
    for (size_t i = 0; i < sockets.size(); ++i)
      if ((sockets[i].revents & ~POLLOUT) != 0)
        receive(children_[i]);
  }
  std::optional<std::string> answer = std::move(answers_[answered_]);
  answers_.erase(answered_++);
  if (!answer)
    throw std::runtime_error("a process of the search was killed, perhaps for lack of memory");
  return answer;
}

}  // namespace briljit::vm
