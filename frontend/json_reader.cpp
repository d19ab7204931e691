// Reads Bril's JSON form with simdjson's On-Demand interface, which unlike its DOM hands over the
// digits of a number that does not fit 64 bits.
#include <simdjson.h>

#include <algorithm>
#include <boost/container/small_vector.hpp>

#include "base/strings.h"
#include "frontend/json_repair.h"
#include "frontend/limits.h"
#include "frontend/readers.h"

namespace briljit {
namespace {

namespace json = simdjson::ondemand;
using JsonType = json::json_type;

std::string_view describe(simdjson::error_code error) {
  switch (error) {
    case simdjson::CAPACITY:
      return "it is larger than 4 GiB";
    case simdjson::EMPTY:
      return "it is empty";
    case simdjson::UTF8_ERROR:
      return "it is not valid UTF-8";
    case simdjson::UNCLOSED_STRING:
      return "a string is not closed";
    case simdjson::UNESCAPED_CHARS:
      return "a string holds a control character that is not escaped";
    case simdjson::STRING_ERROR:
      return "a string holds a bad escape";
    case simdjson::NUMBER_ERROR:
      return "this is not a number";
    case simdjson::T_ATOM_ERROR:
    case simdjson::N_ATOM_ERROR:
      return "this is not true, false or null";
    case simdjson::INCOMPLETE_ARRAY_OR_OBJECT:
      return "a list or an object is not closed";
    default:
      return "a comma, colon, bracket, key or value is missing or out of place";
  }
}

class JsonReader {
 public:
  // `shown` is the text that messages quote, with the same offsets as the source's.
  JsonReader(Program& program, Source& source, const std::string& shown)
      : program_(program), source_(source), shown_(shown) {}

  bool may_have_repeated_keys() const { return may_repeat_; }

  void read() {
    cursor_ = source_.text.data();
    check(parser_.allocate(source_.text.size(), limits::json_nesting + limits::json_nesting_slack));
    const simdjson::error_code lexical =
        parser_.iterate(source_.text.data(), source_.text.size(), source_.text.capacity())
            .get(document_);
    if (lexical != simdjson::SUCCESS)
      cursor_ += find_lexical_fault(source_.text);
    check(lexical);
    bool has_functions = false;
    for_fields(get(document_.get_value()), "a program",
               [&](std::string_view key, json::value value) {
                 if (key == "functions") {
                   has_functions = true;
                   for_items(value, key, [&](json::value item) { read_function(item); });
                 } else if (key == "imports") {
                   for_items(value, key, [&](json::value item) { read_import(item); });
                 } else {
                   skip(value);
                 }
               });
    if (document_.current_location().get(cursor_) == simdjson::SUCCESS)
      fail("malformed JSON: there is more after the program");
    if (!has_functions)
      throw LoadError({source_.name, "the program has no \"functions\" list"});
  }

 private:
  [[noreturn]] void fail(std::string message) const {
    throw LoadError(
        diagnose_offset(source_.name, shown_, cursor_ - source_.text.data(), std::move(message)));
  }

  void check(simdjson::error_code error) const {
    if (error == simdjson::MEMALLOC)
      throw std::bad_alloc();
    if (error != simdjson::SUCCESS)
      fail(fmt::format("malformed JSON: {}", describe(error)));
  }

  template <class T>
  T get(simdjson::simdjson_result<T> result) const {
    check(result.error());
    return std::move(result).value_unsafe();
  }

  // Also notes where the value is, for the next error message.
  JsonType type_of(json::value& value) {
    cursor_ = value.raw_json_token().data();
    const JsonType type = get(value.type());
    // From version 4, simdjson gives a type of its own for a token that starts no value.
    if (type < JsonType::array || type > JsonType::null)
      check(simdjson::TAPE_ERROR);
    return type;
  }

  void require(json::value& value, JsonType type, std::string_view what,
               std::string_view expected) {
    if (type_of(value) != type)
      fail(fmt::format("{} must be {}", what, expected));
  }

  // A field whose value is null counts as absent.
  template <class Visit>
  void for_fields(json::value value, std::string_view what, Visit visit) {
    require(value, JsonType::object, what, "an object");
    constexpr size_t most_compared = 16;
    boost::container::small_vector<std::string_view, most_compared> keys;
    for (auto result : get(value.get_object())) {
      json::field field = get(std::move(result));
      const std::string_view key = get(field.unescaped_key());
      if (keys.size() == most_compared || std::find(keys.begin(), keys.end(), key) != keys.end())
        may_repeat_ = true;
      else
        keys.push_back(key);
      if (type_of(field.value()) == JsonType::null)
        skip(field.value());
      else
        visit(key, field.value());
    }
  }

  template <class Visit>
  void for_items(json::value value, std::string_view what, Visit visit) {
    require(value, JsonType::array, what, "a list");
    for (auto item : get(value.get_array()))
      visit(get(item));
  }

  static std::string_view token(json::value& value) {
    const std::string_view raw = value.raw_json_token();
    return raw.substr(0, raw.find_last_not_of(" \t\r\n") + 1);
  }

  // On-Demand validates only what it is asked for, so ignored values are walked too.
  void skip(json::value value, int depth = 0) {
    const JsonType type = type_of(value);
    if (depth > limits::json_nesting)
      fail(fmt::format("the JSON nests deeper than the limit of {}", limits::json_nesting));
    if (type == JsonType::object) {
      for_fields(value, "", [&](std::string_view, json::value item) { skip(item, depth + 1); });
    } else if (type == JsonType::array) {
      for_items(value, "", [&](json::value item) { skip(item, depth + 1); });
    } else if (type == JsonType::null) {
      if (token(value) != "null")
        check(simdjson::N_ATOM_ERROR);
    } else if (type != JsonType::string) {
      read_literal(value);
    }
  }

  Literal read_literal(json::value value) {
    switch (type_of(value)) {
      case JsonType::boolean:
        if (token(value) != "true" && token(value) != "false")
          check(simdjson::T_ATOM_ERROR);
        return {Literal::Kind::boolean, token(value) == "true" ? 1 : 0};
      case JsonType::string:
        return Literal::character(get(value.get_string()));
      case JsonType::number: {
        const Literal literal = Literal::number(token(value));
        if (!literal.is_number())
          check(simdjson::NUMBER_ERROR);
        return literal;
      }
      default:
        skip(value);
        return {};
    }
  }

  std::string_view read_string(json::value value, std::string_view what) {
    require(value, JsonType::string, what, "a string");
    return get(value.get_string());
  }

  // JavaScript takes a number for a name, and some front ends number their temporaries.
  Symbol read_name(json::value value) {
    if (type_of(value) != JsonType::number)
      return program_.names.intern(read_string(value, "a name"));
    return program_.names.intern(token(value));
  }

  void read_names(json::value value, std::string_view key, std::vector<Symbol>& names) {
    names.clear();
    for_items(value, key, [&](json::value item) { names.push_back(read_name(item)); });
  }

  // Anything unrecognised becomes an unknown type, which is a fault only where types are enforced.
  TypeId read_type(json::value value, int depth = 0) {
    const JsonType type = type_of(value);
    if (depth > limits::type_nesting)
      fail(fmt::format("the type nests deeper than the limit of {}", limits::type_nesting));
    if (type == JsonType::string)
      return program_.types.named(get(value.get_string()));
    TypeId result;
    if (type == JsonType::object) {
      for_fields(value, "", [&](std::string_view key, json::value element) {
        if (result.valid() && program_.types.kind(result) != TypeKind::unknown)
          skip(element);
        else
          result = program_.types.parameterised(key, read_type(element, depth + 1));
      });
    } else {
      skip(value);
    }
    return result.valid() ? result : program_.types.named("?");
  }

  // Handles the optional source position of a function or instruction, and ignores other keys.
  void read_extra(std::string_view key, json::value value, Position& position) {
    if (key == "pos" && type_of(value) == JsonType::object) {
      for_fields(value, "", [&](std::string_view name, json::value item) {
        const auto number = std::clamp<int64_t>(read_literal(item).integer, 0, INT32_MAX);
        if (name == "row")
          position.row = number;
        if (name == "col")
          position.column = number;
      });
    } else if (key == "src" && type_of(value) == JsonType::string) {
      const std::string_view name = get(value.get_string());
      const auto [entry, added] = origins_.try_emplace(name, program_.files.size());
      if (added)
        program_.files.push_back({std::string(name), "", true});
      position.file = entry->second;
    } else {
      skip(value);
    }
  }

  void read_instruction(json::value object, Definition& function) {
    Instruction instruction;
    instruction.position.file = program_.modules.back().file;
    Symbol label;
    bool has_op = false;
    for_fields(object, "an instruction", [&](std::string_view key, json::value value) {
      if (key == "op") {
        const std::string_view spelling = read_string(value, key);
        has_op = true;
        instruction.op = find_opcode(spelling);
        if (instruction.op == Opcode::unknown)
          instruction.name = program_.names.intern(spelling);
      } else if (key == "dest")
        instruction.dest = read_name(value);
      else if (key == "type")
        instruction.type = read_type(value);
      else if (key == "args")
        read_names(value, key, operands_.arguments);
      else if (key == "funcs")
        read_names(value, key, operands_.functions);
      else if (key == "labels")
        read_names(value, key, operands_.labels);
      else if (key == "value")
        instruction.literal = read_literal(value);
      else if (key == "label")
        label = read_name(value);
      else
        read_extra(key, value, instruction.position);
    });
    if (!has_op) {
      // brili steps over an object that is neither an operation nor a label.
      instruction.op = Opcode::label;
      instruction.name = label;
      instruction.dest = {};
    }
    function.append(instruction, operands_);
  }

  Parameter read_parameter(json::value object) {
    Parameter parameter;
    for_fields(object, "a parameter", [&](std::string_view key, json::value value) {
      if (key == "name")
        parameter.name = read_name(value);
      else if (key == "type")
        parameter.type = read_type(value);
      else
        skip(value);
    });
    if (!parameter.name.valid())
      fail("a parameter has no \"name\"");
    return parameter;
  }

  void read_function(json::value object) {
    Definition function;
    function.position.file = program_.modules.back().file;
    for_fields(object, "a function", [&](std::string_view key, json::value value) {
      if (key == "name")
        function.name = read_name(value);
      else if (key == "type")
        function.result = program_.result_type(read_type(value));
      else if (key == "args")
        for_items(value, key,
                  [&](json::value item) { function.parameters.push_back(read_parameter(item)); });
      else if (key == "instrs")
        for_items(value, key, [&](json::value item) { read_instruction(item, function); });
      else
        read_extra(key, value, function.position);
    });
    if (!function.name.valid())
      fail("a function has no \"name\"");
    program_.define(std::move(function));
  }

  Import::Name read_imported_name(json::value object) {
    Import::Name name;
    for_fields(object, "an imported function", [&](std::string_view key, json::value value) {
      if (key == "name")
        name.original = read_name(value);
      else if (key == "alias")
        name.alias = read_name(value);
      else
        skip(value);
    });
    if (!name.original.valid())
      fail("an imported function has no \"name\"");
    return {name.original, name.alias.valid() ? name.alias : name.original};
  }

  void read_import(json::value object) {
    Import import{"", {program_.modules.back().file}, {}};
    for_fields(object, "an import", [&](std::string_view key, json::value value) {
      if (key == "path")
        import.path = read_string(value, key);
      else if (key == "functions")
        for_items(value, key,
                  [&](json::value item) { import.names.push_back(read_imported_name(item)); });
      else
        skip(value);
    });
    if (import.path.empty())
      fail("an import has no \"path\"");
    program_.modules.back().imports.push_back(std::move(import));
  }

  Program& program_;
  Source& source_;
  const std::string& shown_;
  bool may_repeat_ = false;
  json::parser parser_;
  json::document document_;
  const char* cursor_ = nullptr;
  Operands operands_;
  std::unordered_map<std::string_view, uint32_t> origins_;
};

}  // namespace

void read_json(Program& program, Source source) {
  program.modules.emplace_back().file = program.files.size();
  program.files.push_back({source.name, ""});
  const size_t definitions = program.definitions.size();
  source.text.reserve(source.text.size() + simdjson::SIMDJSON_PADDING);
  // Repeated keys are rare, so the text is searched for them only after a first reading has seen
  // one, or has failed at what may be an overridden field.
  std::exception_ptr fault;
  try {
    JsonReader reader(program, source, source.text);
    reader.read();
    if (!reader.may_have_repeated_keys())
      return;
  } catch (const LoadError&) {
    fault = std::current_exception();
  }
  const std::string original = source.text;
  if (blank_overridden_fields(source.text)) {
    program.definitions.resize(definitions);
    program.modules.back() = {program.modules.back().file, {}, {}};
    JsonReader(program, source, original).read();
  } else if (fault) {
    std::rethrow_exception(fault);
  }
}

}  // namespace briljit
