// --perf-control: has perf count only while some measured call is running. It speaks the protocol
// of the `--control` option in perf-stat(1).
#pragma once

#include <mutex>
#include <string>

namespace briljit::vm {

class PerfControl {
 public:
  // `answers` may be empty. Throws LoadError unless both are fifos, and perf is reading the first.
  PerfControl(const std::string& commands, const std::string& answers);

  // The first to enter enables perf, and the last to leave disables it. Both wait for its answer,
  // and throw std::runtime_error if there is none.
  void enter();
  void leave();

 private:
  class Fifo {
   public:
    Fifo(const std::string& path, int mode);
    Fifo(const Fifo&) = delete;
    Fifo& operator=(const Fifo&) = delete;
    ~Fifo();

    // Returns once it is ready for these poll events.
    void await(short events) const;
    [[noreturn]] void give_up(std::string_view reason) const;

    const std::string path;
    std::pair<uint64_t, uint64_t> identity;  // Its device and inode.
    int descriptor = -1;
  };

  void send(std::string_view command);

  Fifo commands_, answers_;
  std::mutex mutex_;  // Protects the count, and is held until perf has answered.
  uint64_t open_calls_ = 0;
};

}  // namespace briljit::vm
