// The limits on a program's text. docs/command-line.md lists them for users.
#pragma once

#include <cstddef>

namespace briljit::limits {

constexpr size_t input_bytes = size_t{1} << 30;
constexpr int type_nesting = 256;
constexpr int json_nesting = 1000;
// The levels that a program's own structure may add around what is counted against that limit.
constexpr int json_nesting_slack = 32;
constexpr int import_depth = 1000;
// In one function: the variables saved at each `speculate`, plus those restored at each `guard`.
constexpr size_t speculation_copies = 1'000'000;

}  // namespace briljit::limits
