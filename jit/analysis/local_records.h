// Finds the small allocations that need not be in memory.
//
// A *record* here is such an allocation, or a phi that chooses among records of one layout. Records
// that phis connect form a *family*, which is accepted or refused as a whole. A record may be
// accessed at constant offsets, freed, and named in states. Any other use is an *escape*, and is
// allowed only where it is rare and the record can be copied to the heap on the way.
#pragma once

#include "jit/analysis/loops.h"
#include "jit/environment.h"

namespace briljit::jit {

struct Layout {
  int64_t kind;  // As for an `alloc`.
  int64_t length;
  Shape shape;

  // Tags come after all the first words.
  int64_t words() const { return length * std::min(word_count(shape), 2); }
  bool operator==(const Layout&) const = default;
};

struct Use {
  Value user;
  uint32_t index;  // Among its arguments.
};

struct Escape {
  Value record;
  Use at;
  std::vector<Use> later;  // The uses that are to mean the copy.
};

class LocalRecords {
 public:
  // If it is `hopeful`, a loop's phi may start out as something other than a record.
  LocalRecords(Function& function, const Environment& environment, const Loops& loops,
               bool hopeful);

  // The record that the value is the reference or the cells of, if any.
  Value record_of(Value value) const;
  const std::map<Value, Layout>& all() const { return records_; }
  const std::vector<Escape>& escapes() const { return escapes_; }
  // Which of the record's words an access is to, or -1.
  int64_t word_of(const Inst& access, Value record) const;

 private:
  void find_records(bool hopeful);
  bool may_start_elsewhere(Value phi) const;
  std::optional<uint64_t> evaluate_index(Value index, Value record, int depth) const;
  bool is_tame(Use use, Value record) const;
  bool is_filled_at_once(Value alloc) const;
  BlockId block_of(Use use) const;
  uint32_t position_of(Use use) const;
  std::optional<std::vector<Use>> uses_after(Use use, Value record) const;
  bool is_last(Use use, Value record) const;
  bool find_escapes(Value record, std::vector<Escape>& escapes) const;
  bool is_always_consumed(Value record, const std::vector<Escape>& escapes) const;
  bool accept(const std::vector<Value>& family);

  Function& function_;
  const Environment& environment_;
  const Loops& loops_;
  std::map<Value, Layout> records_;
  std::map<Value, std::vector<Use>> uses_;  // In the order of the dominator tree.
  std::vector<uint32_t> positions_;
  std::vector<Escape> escapes_;
};

}  // namespace briljit::jit
