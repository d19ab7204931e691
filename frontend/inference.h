// Finds what each variable can hold at each use: its type, and whether it may hold nothing.
#pragma once

#include "base/reaching.h"
#include "frontend/flow.h"
#include "frontend/trust.h"

namespace briljit {

// Whether the command line can supply a value of this type.
constexpr bool is_argument_type(TypeId id) {
  return id >= type::integer && id <= type::character;
}

// Whether a parameter of @main that has this type takes a data file.
inline bool is_data_type(const Types& types, TypeId id) {
  return id.valid() && types.kind(id) == TypeKind::pointer && is_argument_type(types.element(id)) &&
         types.element(id) != type::boolean;
}

// The type that a `const` gives; invalid if it is faulty.
TypeId literal_type(const Instruction& constant);

class Inference {
 public:
  // A web is a set of writes that meet in merges, and so must share their slots.
  struct Web {
    Fact fact;
    bool merged = false;
    TypeId annotation{};  // What one of its writes is declared to give. Nothing checks that.
  };

  Inference(const Program& program, Trust& trust, DefinitionId function, const Flow& flow,
            const Graph& graph, bool is_entry);

  // A step's accesses are numbered consecutively, reads first, through the reachable blocks.
  uint32_t value(uint32_t access) const { return reaching_.seen(access); }
  uint32_t initial_value(Variable variable) const { return reaching_.initial_value(variable); }

  Fact fact(uint32_t value) const { return facts_[value]; }
  size_t use_count(uint32_t value) const { return use_counts_[value]; }
  Web web(uint32_t value) { return webs_[web_of_.find(value)]; }

 private:
  struct Write {
    const Step* step = nullptr;
    uint32_t first_read = 0;
  };

  std::vector<Access> collect_accesses(const Graph& graph);
  void propagate();
  TypeId annotation_of(uint32_t value) const;
  Fact join(Fact left, Fact right) const;
  Fact transfer(const Write& write) const;
  Fact element_of(Fact container, TypeKind kind) const;
  Fact narrowed(TypeId annotation, bool is_of_thread) const;
  Fact result_of(const Step& call) const;

  const Program& program_;
  Trust& trust_;
  DefinitionId id_;
  const Definition& function_;
  const Flow& flow_;
  bool is_entry_;
  std::vector<Write> writes_;  // For each access; no step if it is a read.
  Reaching reaching_;
  std::vector<Fact> facts_;
  std::vector<uint32_t> use_counts_;
  UnionFind web_of_;
  std::vector<Web> webs_;
};

}  // namespace briljit
