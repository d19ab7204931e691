// Finds the spawns that can stay latent: those whose handle goes nowhere but to one join on every
// path. Each gets a place in the frame record.
#pragma once

#include <map>

#include "jit/environment.h"

namespace briljit::jit {

struct LatentSpawns {
  std::map<Value, int64_t> offsets;  // For each such spawn.
  // For each of their joins, the next newer spawn that is still waiting then, if there is one.
  std::map<Value, Value> newer;
  int64_t end = 0;  // The frame record is free from here on.
};

LatentSpawns find_latent_spawns(const Function& function, const Environment& environment);

}  // namespace briljit::jit
