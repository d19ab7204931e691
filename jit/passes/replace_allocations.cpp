// Keeps the cells of small allocations in registers; jit/analysis/local_records.h says which. The
// length and which cells are initialized become variables too, so every check still fails where it
// would have. A state that names such a record gets those variables, from which the VM can make it.
//
// A record that a loop carries round often starts out as one in memory. peel_record_loops() puts a
// copy of the first iteration before such a loop, which then carries only records of its own.
#include <algorithm>

#include "jit/analysis/local_records.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_peeled_size = 600;
constexpr double least_peeled_trips = 3;

class AllocationReplacer {
 public:
  AllocationReplacer(Function& function, const Environment& environment,
                     const LocalRecords& records)
      : function_(function), environment_(environment), records_(records) {}

  void run() {
    for (const auto& [record, layout] : records_.all())
      add_variables(record, layout);
    for (const Escape& escape : records_.escapes())
      plan_copy(escape);
    for (const BlockId block : function_.blocks()) {
      block_ = block;
      for (const Value value : std::exchange(function_[block].insts, {}))
        rewrite(value);
    }
    for (const auto& [record, layout] : records_.all())
      if (function_[record].op == Op::phi)
        rewrite_phi(record, layout);
    function_.apply_replacements();
    promote_variables(function_);
  }

 private:
  // A record has a variable for its length, and for each word its value and whether it is set.
  static int64_t variable_count(const Layout& layout) { return 1 + 2 * layout.words(); }
  int64_t word_variable(Value record, int64_t word) const {
    return first_.at(record) + 1 + 2 * word;
  }

  void add_variables(Value record, const Layout& layout) {
    first_[record] = function_.add_variable(Kind::word);
    for (int64_t i = 0; i < layout.words(); ++i) {
      function_.add_variable(layout.shape == Shape::real ? Kind::real : Kind::word);
      function_.add_variable(Kind::word);
    }
  }

  Value constant(int64_t number) { return function_.constant(number); }
  Value get(int64_t variable) {
    return function_.append(block_,
                            {Op::get_variable, function_.variables[variable], {}, variable});
  }
  void set(int64_t variable, Value to) {
    function_.append(block_, {Op::set_variable, Kind::none, {to}, variable});
  }

  // The copy is created now and listed later, when the walk comes to its place.
  void plan_copy(const Escape& escape) {
    Inst& user = function_[escape.at.user];
    const Value place = user.op == Op::phi
                            ? function_[function_.split_edge(user.block, escape.at.index)].insts[0]
                            : escape.at.user;
    Value origin = escape.record;
    const Layout& layout = records_.all().at(origin);
    for (const auto& [record, other] : records_.all())
      if (function_[origin].op == Op::phi && other == layout)
        origin = record;
    const Value copy = function_.create(function_[place].block, function_[origin]);
    const Value cells = function_.create(function_[place].block, {Op::cells, Kind::word, {copy}});
    copies_.emplace(place, Copy{escape.record, copy, cells});
    user.args[escape.at.index] = copy;
    for (const Use use : escape.later) {
      Value& arg = function_[use.user].args[use.index];
      arg = arg == escape.record ? copy : cells;
    }
  }

  struct Copy {
    Value record, reference, cells;
  };

  void make_copy(const Copy& copy) {
    const Layout& layout = records_.all().at(copy.record);
    function_[copy.reference].whole = true;
    function_[block_].insts.insert(function_[block_].insts.end(), {copy.reference, copy.cells});
    for (int64_t word = 0; word < layout.words(); ++word) {
      const bool is_tag = layout.shape == Shape::tagged && word >= layout.length;
      const Shape shape = is_tag ? Shape::tag : layout.shape;
      const int64_t part = word % cell_words(shape);
      function_.append(
          block_, {.op = Op::store,
                   .args = {copy.cells, constant(word - part + (is_tag ? 7 * layout.length : 0)),
                            get(word_variable(copy.record, word))},
                   .number = 8 * part,
                   .shape = shape,
                   .effects = effect::writing(shape),
                   .site = function_[copy.reference].site});
    }
  }

  // The words pass through variables of the phi's own, since all phis of a block change at once.
  void rewrite_phi(Value phi, const Layout& layout) {
    const BlockId block = function_[phi].block;
    std::vector<Value> sets;
    for (int64_t i = 0; i < variable_count(layout); ++i) {
      const Kind kind = function_.variables[first_.at(phi) + i];
      Arguments args;
      for (size_t way = 0; way < function_[block].preds.size(); ++way)
        args.push_back(function_.insert_before_end(
            function_[block].preds[way],
            {Op::get_variable, kind, {}, first_.at(function_[phi].args[way]) + i}));
      sets.push_back(function_.create(block, {Op::set_variable,
                                              Kind::none,
                                              {function_.add_phi(block, kind, args)},
                                              first_.at(phi) + i}));
    }
    function_[block].insts.insert(function_[block].insts.begin(), sets.begin(), sets.end());
    std::erase(function_[block].phis, phi);
  }

  void rewrite_state(Inst& inst) {
    for (size_t i = inst.operand_count(); i < inst.args.size(); ++i) {
      const Value record = records_.record_of(inst.args[i]);
      if (!record.valid())
        continue;
      const Layout& layout = records_.all().at(record);
      FrameState::Allocation allocation{static_cast<uint32_t>(layout.kind),
                                        static_cast<uint32_t>(layout.length)};
      for (size_t k = i; k < inst.args.size(); ++k) {
        if (inst.args[k] == record) {
          allocation.places.push_back(k - inst.operand_count());
          inst.args[k] = constant(0);
        }
      }
      Arguments words;
      for (int64_t k = 0; k < variable_count(layout); ++k)
        words.push_back(get(first_.at(record) + k));
      function_.add_to_state(inst, std::move(allocation), words);
    }
  }

  void rewrite(Value value) {
    const auto [first, end] = copies_.equal_range(value);
    for (auto copy = first; copy != end; ++copy)
      make_copy(copy->second);
    Inst& inst = function_[value];
    const Value record = inst.op == Op::alloc ? records_.record_of(value)
                         : inst.operand_count() == 0
                             ? Value()
                             : records_.record_of(inst.args[inst.op == Op::tags ? 1 : 0]);
    if (!record.valid()) {
      rewrite_state(inst);
      return function_[block_].insts.push_back(value);
    }
    const Layout& layout = records_.all().at(record);
    const int64_t length = first_.at(record);
    if (inst.op == Op::alloc) {
      set(length, inst.args[0]);
      // A tag that is above all others says that its cell is uninitialized.
      for (int64_t i = 1; i < variable_count(layout); ++i)
        set(length + i,
            function_.constant(layout.shape == Shape::tagged && i % 2 == 1 ? UINT8_MAX : 0,
                               function_.variables[length + i]));
    } else if (inst.op == Op::release) {
      set(length, constant(0));
    } else if (inst.op == Op::cell_type) {
      function_.replace(value, constant(environment_.module.cell_types[layout.kind]));
    } else if (inst.op == Op::length || inst.op == Op::whole_length) {
      function_.replace(value, get(length));
    } else if (inst.op == Op::load || inst.op == Op::store) {
      rewrite_access(value, record);
    }
    if (inst.op == Op::whole_length)
      add_guard(inst, {Cond::gt, get(length), inst.args[2]});
    if (inst.op != Op::tags)
      return;
    for (int i = 0; i < 8; ++i)
      if ((inst.tested >> i & 1) != 0)
        add_guard(inst, {Cond::eq, get(word_variable(record, layout.length + inst.field_at(i))),
                         constant(inst.tag_at(i))});
    // A reference among the fields must stay behind those guards.
    function_.replace(value, get(word_variable(record, layout.length + inst.last_field())));
  }

  void add_guard(const Inst& like, Condition condition) {
    Inst guard{.op = Op::guard,
               .args = {condition.left, condition.right},
               .cond = condition.cond,
               .site = like.site};
    guard.take_state(like);
    rewrite_state(guard);
    function_.append(block_, std::move(guard));
  }

  void rewrite_access(Value value, Value record) {
    const Inst& inst = function_[value];
    const int64_t word = records_.word_of(inst, record);
    const int64_t variable = word_variable(record, word);
    if (inst.op == Op::store) {
      set(variable, inst.args[2]);
      return set(variable + 1, constant(1));
    }
    if (inst.checked)
      function_.append(block_, {.op = Op::check,
                                .args = {get(variable + 1), constant(0)},
                                .number = word / cell_words(inst.shape),
                                .cond = Cond::ne,
                                .fault = Fault::uninitialized,
                                .site = inst.site});
    const bool is_reference = inst.shape == Shape::pair && inst.number == 0;
    function_.replace(
        value, is_reference ? function_.append(
                                  block_, {Op::pin, Kind::word, {get(variable), get(variable + 1)}})
                            : get(variable));
  }

  Function& function_;
  const Environment& environment_;
  const LocalRecords& records_;
  std::map<Value, int64_t> first_;     // Each record's first variable.
  std::multimap<Value, Copy> copies_;  // By the instruction that they precede.
  BlockId block_;
};

// A throw or a `terminate` could skip the free.
bool may_replace(const Function& function, const Environment& environment) {
  return environment.options.collects || !environment.may_be_cut(function);
}

}  // namespace

bool peel_record_loops(Function& function, const Environment& environment) {
  if (!may_replace(function, environment))
    return false;
  const Loops loops(function);
  const LocalRecords records(function, environment, loops, true);
  std::vector<Loop> chosen;
  std::vector<std::vector<BlockId>> regions;
  for (const Loop& loop : loops.all()) {
    const auto starts_elsewhere = [&](Value phi) {
      return records.all().contains(phi) && !records.all().contains(loop.initial(function, phi));
    };
    if (std::ranges::any_of(function[loop.header].phis, starts_elsewhere) &&
        loop.size(function) <= max_peeled_size &&
        loop.expected_trips(function) >= least_peeled_trips &&
        std::ranges::none_of(chosen,
                             [&](const Loop& inner) { return loop.contains(inner.header); })) {
      chosen.push_back(loop);
      regions.push_back(loop.blocks());
    }
  }
  if (chosen.empty())
    return false;
  demote_escaping(function, regions);
  for (const Loop& loop : chosen) {
    const CloneMap map = clone_blocks(function, loop.blocks());
    function.move_edge(loop.preheader, loop.header, map(loop.header));
    function.move_edge(map(loop.latch), map(loop.header), loop.header);
  }
  promote_variables(function);
  return true;
}

bool replace_allocations(Function& function, const Environment& environment) {
  if (!may_replace(function, environment))
    return false;
  const Loops loops(function);
  const LocalRecords records(function, environment, loops, false);
  if (records.all().empty())
    return false;
  AllocationReplacer(function, environment, records).run();
  return true;
}

}  // namespace briljit::jit
