// Runs threads much as one worker would: depth first, which keeps few alive, and in slices, so that
// none starves.
#pragma once

#include <boost/intrusive/list.hpp>

#include "base/start_pacer.h"
#include "examine/chooser.h"

namespace briljit::examine {

class FairChooser final : public Chooser {
 public:
  // In steps. The default is about a million iterations.
  explicit FairChooser(int64_t slice = 32'768) : slice_(slice), left_(slice) {}

  bool goes_on(Actor& running, Point point, uint32_t steps) override;
  void add(Actor& actor, Arrival arrival) override;
  void remove(Actor& actor) override { list_of(actor).erase(List::s_iterator_to(actor)); }
  void favour(Actor& actor) override;
  void note_memory(size_t bytes) override { bytes_in_use_ = bytes; }
  Actor* choose() override;

  size_t size() const { return fresh_.size() + paused_.size(); }

 private:
  using List = boost::intrusive::list<Actor>;
  // Why the last thread stopped, if it could have gone on.
  enum class Reason : uint8_t { none, crowd, yield, slice };

  List& list_of(const Actor& actor) { return actor.note != 0 ? paused_ : fresh_; }

  List fresh_;  // Spawned or woken.
  List paused_;
  int64_t slice_, left_;
  Reason reason_ = Reason::none;
  size_t turns_of_paused_ = 0;  // Since the oldest fresh thread last had one.
  StartPacer pacer_;
  size_t bytes_in_use_ = 0;
};

}  // namespace briljit::examine
