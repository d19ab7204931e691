#include "frontend/loader.h"

#include <filesystem>

#include "base/strings.h"
#include "frontend/limits.h"
#include "frontend/readers.h"

namespace briljit {
namespace {

namespace fs = std::filesystem;

void read_module(Program& program, Source source) {
  const size_t first = source.text.find_first_not_of(" \t\r\n");
  if (first == std::string::npos) {
    const bool piped = source.name == standard_input_name;
    throw LoadError(
        {source.name,
         fmt::format("the input is empty{}",
                     piped ? "; a FILE must end in .bril or .json, or follow -f" : "")});
  }
  if (source.text[first] == '{' || source.text[first] == '[')
    read_json(program, std::move(source));
  else
    read_text(program, std::move(source));
}

class Linker {
 public:
  Linker(Program& program, const std::vector<std::string>& libraries)
      : program_(program), libraries_(libraries) {
    module_of_path_[identity(program.files[0].name)] = 0;
  }

  // Reading an import appends a module, so this loop reaches every file once, cycles or not.
  void link() {
    for (size_t module = 0; module < program_.modules.size(); ++module)
      for (const Import& import : program_.modules[module].imports)
        bind(module, import, open(module, import));
  }

 private:
  static std::string identity(const fs::path& path) {
    std::error_code ignored;
    return fs::canonical(path, ignored);
  }

  [[noreturn]] void fail(const Import& import, std::string message) const {
    throw LoadError(program_.diagnose(import.position, std::move(message)));
  }

  fs::path find(size_t module, const Import& import) const {
    std::vector<fs::path> folders{
        fs::path(program_.files[program_.modules[module].file].name).parent_path()};
    folders.insert(folders.end(), libraries_.begin(), libraries_.end());
    std::error_code ignored;
    for (const fs::path& folder : folders)
      if (fs::is_regular_file(folder / import.path, ignored))
        return folder / import.path;
    fail(import,
         fmt::format(R"(cannot find the import "{}"; name its folder with -L)", import.path));
  }

  size_t open(size_t module, const Import& import) {
    const fs::path path = find(module, import);
    const auto [entry, added] =
        module_of_path_.try_emplace(identity(path), program_.modules.size());
    if (added) {
      depths_.push_back(depths_[module] + 1);
      if (depths_.back() > limits::import_depth)
        fail(import, fmt::format("imports nest deeper than the limit of {}", limits::import_depth));
      read_module(program_, read_source(path));
    }
    return entry->second;
  }

  void bind(size_t module, const Import& import, size_t from) {
    for (const auto [original, alias] : import.names) {
      std::string fault;
      const DefinitionId function = program_.resolve(from, original, fault);
      if (!function.valid())
        fail(import, fmt::format(R"({} in "{}")", fault, import.path));
      if (program_.definitions[function].module != from)
        fail(import, fmt::format(R"(there is no function @{} in "{}")", program_.names[original],
                                 import.path));
      const auto entry = program_.modules[module].scope.try_emplace(alias, function).first;
      if (entry->second != function)
        fail(import,
             fmt::format("the import of @{} clashes with another function", program_.names[alias]));
    }
  }

  Program& program_;
  const std::vector<std::string>& libraries_;
  std::unordered_map<std::string, size_t> module_of_path_;
  std::vector<int> depths_{0};
};

}  // namespace

Program load_program(Source source, const std::vector<std::string>& libraries) {
  Program program;
  read_module(program, std::move(source));
  if (!program.modules[0].imports.empty())
    Linker(program, libraries).link();
  return program;
}

}  // namespace briljit
