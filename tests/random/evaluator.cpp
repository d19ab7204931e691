#include "tests/random/evaluator.h"

#include <algorithm>
#include <map>
#include <sstream>
#include <utility>

#include "tests/random/plain_values.h"

namespace briljit::testing::plain {
namespace {

struct Statement {
  int line = 0;
  std::string op;  // Or a label.
  size_t dest = 0;
  std::string type{};
  std::vector<size_t> args{};
  std::vector<std::string> labels{};
  std::string callee{};
  Value constant{};
  Operation operation = nullptr;
};

struct Procedure {
  // Number 0 is the destination of statements that have none.
  std::map<std::string, size_t> variables{{"", 0}};
  std::vector<std::pair<size_t, Type>> parameters;
  std::string result;
  std::vector<Statement> body;
  std::map<std::string, size_t> labels;

  size_t variable(const std::string& name) {
    return variables.try_emplace(name, variables.size()).first->second;
  }
};

std::vector<std::string> words_of(std::string line) {
  std::replace_if(
      line.begin(), line.end(),
      [](char c) { return std::string_view("(),:;{").find(c) != std::string_view::npos; }, ' ');
  std::istringstream stream(line);
  std::vector<std::string> words;
  for (std::string word; stream >> word;)
    words.push_back(word);
  return words;
}

Statement read_statement(Procedure& procedure, std::vector<std::string> words, int line) {
  Statement statement{line, words[0]};
  if (words.size() > 2 && words[2] == "=") {
    statement = {line, words[3], procedure.variable(words[0]), words[1]};
    words.erase(words.begin(), words.begin() + 3);
  }
  for (size_t i = 1; i < words.size(); ++i) {
    if (statement.op == "const")
      statement.constant = literal(words[i], type_named(statement.type));
    else if (words[i][0] == '@')
      statement.callee = words[i];
    else if (words[i][0] == '.')
      statement.labels.push_back(words[i]);
    else
      statement.args.push_back(procedure.variable(words[i]));
  }
  statement.operation = find_operation(statement.op, statement.args.size());
  return statement;
}

std::map<std::string, Procedure> read_program(const std::string& text) {
  std::map<std::string, Procedure> procedures;
  Procedure* current = nullptr;
  std::istringstream lines(text);
  int number = 1;
  for (std::string line; std::getline(lines, line); ++number) {
    const std::vector<std::string> words = words_of(line);
    if (line[0] == '@') {
      current = &procedures[words[0]];
      for (size_t i = 1; i + 1 < words.size(); i += 2)
        current->parameters.emplace_back(current->variable(words[i]), type_named(words[i + 1]));
      current->result = words.size() % 2 == 0 ? words.back() : "";
    } else if (line[0] != '}' && current != nullptr) {
      if (line[0] == '.')
        current->labels.try_emplace(words[0], current->body.size());
      current->body.push_back(read_statement(*current, words, number));
    }
  }
  return procedures;
}

// Wherever a type is declared, a pointer only has to be a pointer.
Value conforming(const Value& value, Type declared) {
  require(declared == Type::any ? value.type != Type::unset : value.type == declared);
  return value;
}

class Evaluator {
 public:
  explicit Evaluator(const std::string& text) : procedures_(read_program(text)) {}

  Evaluation run(int64_t argument) {
    try {
      call(procedures_.at("@main"), {{Type::integer, argument}});
      result_.failing_line = 0;
      for (const Allocation& allocation : heap_)
        require(allocation.cells.empty());
    } catch (const Fault&) {
      result_.failed = true;
    }
    return result_;
  }

 private:
  struct Allocation {
    Type type;
    std::vector<Value> cells;  // Empty once it is freed.
  };
  struct Activation {
    const Procedure& procedure;
    std::vector<Value> variables, shadows;
    std::vector<std::vector<Value>> speculations{};
    size_t next = 0;
    std::string label{}, last_label{};
  };

  Value call(const Procedure& procedure, const std::vector<Value>& args) {
    require(args.size() == procedure.parameters.size());
    const std::vector<Value> unset(procedure.variables.size());
    Activation frame{procedure, unset, unset};
    for (size_t i = 0; i < args.size(); ++i)
      frame.variables[procedure.parameters[i].first] =
          conforming(args[i], procedure.parameters[i].second);
    std::vector<Value> operands;
    while (frame.next < procedure.body.size()) {
      const Statement& statement = procedure.body[frame.next++];
      if (statement.op[0] == '.') {
        frame.last_label = std::exchange(frame.label, statement.op);
        continue;
      }
      ++result_.count;
      result_.failing_line = statement.line;
      operands.clear();
      for (const size_t arg : statement.args)
        operands.push_back(frame.variables[arg]);
      if (statement.op == "ret") {
        require(frame.speculations.empty() && operands.empty() == procedure.result.empty());
        return operands.empty() ? Value() : conforming(operands[0], type_named(procedure.result));
      }
      const Value value = statement.operation != nullptr ? statement.operation(operands)
                                                         : perform(frame, statement, operands);
      frame.variables[statement.dest] = value;
    }
    result_.failing_line = 0;
    require(frame.speculations.empty() && procedure.result.empty());
    return {};
  }

  Value perform(Activation& frame, const Statement& statement, const std::vector<Value>& a) {
    const std::string_view op = statement.op;
    if (op == "const")
      return statement.constant;
    if (op == "id")
      return conforming(a[0], Type::any);
    if (op == "load")
      return conforming(cell(a[0]), Type::any);
    if (op == "get")
      return conforming(frame.shadows[statement.dest], Type::any);
    if (op == "undef")
      return {Type::undef};
    if (op == "alloc")
      return allocate(statement.type, a[0].as(Type::integer));
    if (op == "length") {
      const uint64_t offset = a[0].as(Type::pointer);
      const uint64_t length = heap_[a[0].allocation].cells.size();
      require(length != 0 && offset <= length);
      return {Type::integer, static_cast<int64_t>(length - offset)};
    }
    if (op == "call")
      return perform_call(frame, statement, a);
    if (op != "phi") {
      act(frame, statement, a);
      return {};
    }
    for (size_t i = 0; i < a.size(); ++i)
      if (statement.labels[i] == frame.last_label && a[i].type != Type::unset)
        return a[i];
    return {Type::undef};
  }

  void act(Activation& frame, const Statement& statement, const std::vector<Value>& a) {
    const std::string_view op = statement.op;
    const auto go_to = [&](size_t label) {
      require(frame.procedure.labels.contains(statement.labels[label]));
      frame.next = frame.procedure.labels.at(statement.labels[label]);
    };
    if (op == "br") {
      go_to(a[0].as(Type::boolean) != 0 ? 0 : 1);
    } else if (op == "jmp") {
      go_to(0);
    } else if (op == "store") {
      Value& target = cell(a[0]);
      target = conforming(a[1], heap_[a[0].allocation].type);
    } else if (op == "free") {
      require(a[0].as(Type::pointer) == 0 && !heap_[a[0].allocation].cells.empty());
      heap_[a[0].allocation].cells = std::vector<Value>();
    } else if (op == "set") {
      frame.shadows[statement.args[0]] = conforming(a[1], Type::any);
    } else if (op == "print") {
      std::string line;
      for (const Value& value : a)
        line += (&value == a.data() ? "" : " ") + printed(value);
      result_.out += line + '\n';
    } else if (op == "speculate") {
      frame.speculations.push_back(frame.variables);
    } else if (op == "commit" || (op == "guard" && a[0].as(Type::boolean) == 0)) {
      require(!frame.speculations.empty());
      if (op == "guard") {
        frame.variables = frame.speculations.back();
        go_to(0);
      }
      frame.speculations.pop_back();
    } else {
      require(op == "nop" || op == "guard");
    }
  }

  Value perform_call(const Activation& frame, const Statement& statement,
                     const std::vector<Value>& a) {
    require(frame.speculations.empty() && procedures_.contains(statement.callee));
    const Procedure& callee = procedures_.at(statement.callee);
    const Value value = call(callee, a);
    result_.failing_line = statement.line;
    require(statement.type == callee.result);
    return value;
  }

  Value allocate(const std::string& type, int64_t length) {
    require(length > 0);
    heap_.push_back({type_named(type.substr(4, type.size() - 5)), std::vector<Value>(length)});
    return {Type::pointer, 0, heap_.size() - 1};
  }

  Value& cell(const Value& pointer) {
    const uint64_t offset = pointer.as(Type::pointer);
    require(offset < heap_[pointer.allocation].cells.size());
    return heap_[pointer.allocation].cells[offset];
  }

  const std::map<std::string, Procedure> procedures_;
  std::vector<Allocation> heap_;
  Evaluation result_;
};

}  // namespace
}  // namespace briljit::testing::plain

namespace briljit::testing {

Evaluation evaluate(const std::string& program, int64_t argument) {
  return plain::Evaluator(program).run(argument);
}

}  // namespace briljit::testing
