// Where a run's printed lines go.
#pragma once

#include <string>
#include <string_view>

namespace briljit::vm {

class Output;

class OutputSink {
 public:
  virtual ~OutputSink() = default;

  // Returns errno, or zero. There is one caller at a time.
  virtual int write(std::string_view bytes) = 0;
  // Whether each line should be written at once, as on a terminal.
  virtual bool wants_each_line() const { return false; }

  // These two are for a sink that must have the buffered lines when a signal comes.
  // `output` is about to use it, or with null, has ceased to.
  virtual void attach(Output* /*output*/) {}
  virtual void note_flushed() {}
};

struct StringSink final : OutputSink {
  int write(std::string_view bytes) override {
    text += bytes;
    return 0;
  }

  std::string text;
};

struct DiscardingSink final : OutputSink {
  int write(std::string_view /*bytes*/) override { return 0; }
};

}  // namespace briljit::vm
