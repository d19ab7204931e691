// The two questions about JSON text that simdjson's forward-only reader does not answer.
#pragma once

#include <string>

namespace briljit {

// As in JavaScript, the last of an object's equal keys wins. This overwrites the other fields with
// spaces, so that every offset stays. False if there are none. `text` has simdjson's padding.
bool blank_overridden_fields(std::string& text);

// simdjson refuses invalid UTF-8 and broken strings without saying where. This finds the first.
size_t find_lexical_fault(std::string_view text);

}  // namespace briljit
