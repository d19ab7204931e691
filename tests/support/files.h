// Files for tests: the project's own, and scratch ones.
#pragma once

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

namespace briljit::testing {

inline std::filesystem::path project_path(const std::string& relative) {
  return std::filesystem::path(BRILJIT_SOURCE_DIR) / relative;
}

// The Bril of a program of the project, which the build makes if the source is Python. `name` has
// no extension.
inline std::filesystem::path bril_of(const std::string& name) {
  const std::filesystem::path own = project_path(name + ".bril");
  return std::filesystem::exists(own) ? own
                                      : std::filesystem::path(BRILJIT_BUILD_DIR) / (name + ".bril");
}

inline std::string read_file(const std::filesystem::path& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

class Scratch {
 public:
  Scratch() {
    std::string pattern = std::filesystem::temp_directory_path() / "briljit-test-XXXXXX";
    folder_ = mkdtemp(pattern.data());
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { std::filesystem::remove_all(folder_); }

  std::string path(const std::string& name = "") const { return folder_ / name; }
  std::string write(const std::string& name, const std::string& content) const {
    std::filesystem::create_directories((folder_ / name).parent_path());
    std::ofstream(path(name)) << content;
    return path(name);
  }

 private:
  std::filesystem::path folder_;
};

}  // namespace briljit::testing
