#include "vm/profiling/stack_table.h"

#include <map>

#include "base/strings.h"

namespace briljit::vm {
namespace {

using bytecode::Service;

// Of one fiber. An invalid function stands for the calls beyond these.
constexpr size_t max_calls = 2000;
constexpr size_t bytes_for_an_entry = 100;

Samples::Place describe_place(const Program& program, const bytecode::Module& module,
                              bytecode::Location at) {
  if (!at.function.valid())
    return {"[further calls]"};
  const Definition& source = program.definitions[module.functions[at.function].definition];
  const Position position = source.position_of(at.origin);
  const std::string& file = program.files[position.file].name;
  return {program.names[source.name], file, position.row,
          source.position.file == position.file ? source.position.row : 0,
          position.row == 0 ? program.place(source, at.origin)
                            : fmt::format("{}:{}", file, position.row)};
}

bool is_wait(const Program& program, const bytecode::Function& function, uint32_t origin) {
  const auto& instructions = program.definitions[function.definition].instructions;
  return origin < instructions.size() && instructions[origin].op == Opcode::wait;
}

}  // namespace

Doing waiting_in(Service service) {
  return service == Service::take                                     ? Doing::take
         : service == Service::join || service == Service::await_call ? Doing::join
         : service == Service::wait                                   ? Doing::wait
                                                                      : Doing::ready;
}

std::string_view name_of(Doing doing) {
  constexpr std::string_view names[] = {"", "ready", "take", "join", "wait", "suspend"};
  return names[static_cast<size_t>(doing)];
}

StackTable::Adder::Adder(StackTable& table, Doing doing, int64_t nanoseconds)
    : table_(table), nanoseconds_(nanoseconds), key_{static_cast<char32_t>(doing)} {}

bool StackTable::Adder::add(const WalkedCall& call) {
  const bytecode::Function& function = table_.module_.functions[call.location.function];
  // A thread that its joiner is only about to call has no stack yet.
  if (call.joined && calls_ != 0) {
    end_thread(*call.joined);
    key_.resize(1);
    key_[0] = static_cast<char32_t>(
        is_wait(table_.program_, function, call.location.origin) ? Doing::wait : Doing::join);
  }
  outermost_ = ++calls_ > max_calls ? FunctionId() : call.location.function;
  if (!outermost_.valid())
    push({outermost_, 0});
  else if (!function.is_stopwatch || key_.size() == 1)
    push({function.original, call.location.origin});
  return outermost_.valid();
}

void StackTable::Adder::end_thread(bytecode::SpawnIndex spawn) {
  if (key_.size() == 1)
    return;
  const auto& functions = table_.module_.functions;
  if (outermost_.valid()) {
    const std::vector<bytecode::Location>& spawns = functions[outermost_].spawns;
    const size_t index = spawns.size() == 1 ? 0 : spawn;
    if (index < std::min<size_t>(spawns.size(), bytecode::unknown_spawn))
      push({functions[spawns[index].function].original, spawns[index].origin});
  }
  const std::lock_guard lock(table_.mutex_);
  const auto [entry, is_new] = table_.times_.try_emplace(key_);
  entry->second += nanoseconds_;
  if (is_new)
    table_.bytes_ += bytes_for_an_entry + key_.size() * sizeof(char32_t);
}

void StackTable::add_unstarted(FunctionId function, bytecode::SpawnIndex spawn,
                               int64_t nanoseconds) {
  Adder adder(*this, Doing::ready, nanoseconds);
  adder.add({{function, module_.functions[function].origins[0]}, nullptr, {}});
  adder.end_thread(spawn);
}

Samples StackTable::describe() const {
  Samples samples;
  std::map<std::pair<char32_t, char32_t>, uint32_t> numbers;
  for (const auto& [key, time] : times_) {
    std::vector<uint32_t> places;
    for (size_t i = 1; i < key.size(); i += 2) {
      const auto [found, is_new] = numbers.try_emplace({key[i], key[i + 1]}, numbers.size());
      if (is_new)
        samples.places.push_back(
            describe_place(program_, module_, {FunctionId(key[i]), key[i + 1]}));
      places.push_back(found->second);
    }
    samples.stacks.push_back({std::move(places), name_of(static_cast<Doing>(key[0])), time});
  }
  return samples;
}

}  // namespace briljit::vm
