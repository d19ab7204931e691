#include "jit/environment.h"

#include <stdexcept>

#include "base/strings.h"

namespace briljit::jit {

void Environment::verify(std::string_view pass, const Function& function) const {
  if (const std::string fault = options.verifies ? jit::verify(function) : ""; !fault.empty())
    throw std::logic_error(fmt::format("invalid IR after {}: {}", pass, fault));
}

void Environment::after_pass(std::string_view pass, const Function& function) const {
  if (observe)
    observe(pass, function);
  verify(pass, function);
}

}  // namespace briljit::jit
