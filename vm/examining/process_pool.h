// Child processes that answer questions. The answers come back in the order of the questions,
// however many processes there are. They are processes so that the system, if it lacks memory,
// kills a run and not the search.
#pragma once

#include <sys/types.h>

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace briljit::vm {

class ProcessPool {
 public:
  // It runs in a child, and returns the answer.
  using Work = std::function<std::string(std::string_view question)>;

  // Starts one process. Throws std::system_error if the system refuses.
  explicit ProcessPool(Work work);
  ProcessPool(const ProcessPool&) = delete;
  ProcessPool& operator=(const ProcessPool&) = delete;
  ~ProcessPool();

  // It allows up to so many. They start as they are needed, and as far as the system allows.
  void allow(size_t processes) { most_ = processes; }
  void ask(std::string question) { unsent_.push_back(std::move(question)); }
  size_t unanswered() const { return unsent_.size() + sent_ - answered_; }
  // Nothing if the time has run out or a signal has come. Throws std::runtime_error if the process
  // has died.
  std::optional<std::string> next_answer(int milliseconds);

 private:
  struct Child {
    pid_t id;
    int socket;  // Negative once it has gone.
    std::string outbox{}, inbox{};
    std::deque<size_t> questions{};
  };

  bool start_child();
  [[noreturn]] void serve(int socket);
  void send_questions();
  void receive(Child& child);

  Work work_;
  size_t most_ = 1;
  std::vector<Child> children_;
  std::deque<std::string> unsent_;
  size_t sent_ = 0;
  size_t answered_ = 0;
  std::map<size_t, std::optional<std::string>> answers_;  // Nothing if its process has died.
};

}  // namespace briljit::vm
