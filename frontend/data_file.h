// Reads the files that are passed to @main's parameters of type ptr<int>, ptr<float> and ptr<char>.
// docs/command-line.md has their format.
#pragma once

#include <vector>

#include "frontend/source.h"
#include "frontend/types.h"

namespace briljit {

struct DataFile {
  TypeId element;
  std::vector<uint64_t> values;  // The bits of each cell. There is at least one.
};

// Throws LoadError.
DataFile parse_data(const Source& source, TypeId element);

}  // namespace briljit
