// Turns speculation into copies. Where the nesting depth at each point is known, `speculate` copies
// the variables that its region writes and a failing guard copies them back, which costs compiled
// code nothing. Otherwise they are pushed on the thread's stash at run time.
#include <algorithm>
#include <map>

#include "base/strings.h"
#include "frontend/flow.h"
#include "frontend/limits.h"

namespace briljit {
namespace {

constexpr int max_static_depth = 16;

class SpeculationRemover {
 public:
  SpeculationRemover(const Program& program, const Definition& function, Flow& flow)
      : program_(program), function_(function), flow_(flow), block_count_(flow.blocks.size()) {}

  void run() {
    find_variables_to_save();
    if (find_depths()) {
      for (int level = *std::max_element(depths_.begin(), depths_.end()); level > 0; --level)
        copy_variables(level);
      for (uint32_t block = 0; block < block_count_; ++block)
        fault_statically(block);
    } else {
      stash_variables();
    }
    for (FlowBlock& block : flow_.blocks)
      if (!block.steps.empty() && block.steps.back().op == Opcode::guard)
        block.steps.back().op = Opcode::br;
  }

 private:
  Opcode last_op(uint32_t block) const {
    // Copies for phis may follow the operation that ended the block.
    const auto& steps = flow_.blocks[block].steps;
    for (size_t i = steps.size(); i-- > 0;)
      if (steps[i].counted)
        return steps[i].op;
    return Opcode::nop;
  }

  static bool forbidden(const Step& step) { return (info(step.op).traits & trait::committed) != 0; }

  std::string complaint(const Step& step) const {
    if (step.op == Opcode::commit)
      return "commit outside speculation";
    if (step.op == Opcode::guard)
      return failed_guard(program_, function_, function_.instructions[step.origin]);
    if (step.origin == function_.instructions.size())
      return "the function ends during speculation";
    return fmt::format("{} is not allowed during speculation", info(step.op).spelling);
  }

  // A failed guard goes to the start of a block. So a variable need not be restored if every block
  // that reads it has written it first, and none need be in a function without a guard.
  void find_variables_to_save() {
    must_save_.resize(flow_.variables.size());
    std::vector<uint32_t> written_in(flow_.variables.size(), no_index);
    bool has_guard = false;
    for (uint32_t block = 0; block < block_count_; ++block) {
      for (const Step& step : flow_.blocks[block].steps) {
        has_guard |= step.op == Opcode::guard;
        for (const Variable variable : flow_.arguments_of(step))
          if (written_in[variable] != block && !flow_.variables[variable].hidden)
            must_save_[variable] = true;
        if (step.dest.valid())
          written_in[step.dest] = block;
      }
    }
    if (!has_guard)
      must_save_.clear();
  }

  bool must_save(Variable variable) const {
    return variable < must_save_.size() && must_save_[variable];
  }

  // Their number can be the square of the function's size.
  void count_copies(size_t count, uint32_t origin) {
    if ((copies_ += count) > limits::speculation_copies + function_.instructions.size())
      throw LoadError(program_.diagnose(
          function_, origin,
          fmt::format("the speculation in this function saves and restores more than the limit of "
                      "{} variables, counted at each speculate and guard",
                      limits::speculation_copies)));
  }

  // False if some block can be reached at two depths.
  bool find_depths() {
    depths_.assign(block_count_, -1);
    depths_[0] = 0;
    for (std::vector<uint32_t> work{0}; !work.empty();) {
      const uint32_t block = work.back();
      work.pop_back();
      const FlowBlock& from = flow_.blocks[block];
      if (depths_[block] > 0 && std::any_of(from.steps.begin(), from.steps.end(), forbidden))
        continue;
      const Opcode op = last_op(block);
      for (const int edge : {0, 1}) {
        const bool leaves = op == Opcode::commit || (op == Opcode::guard && edge == 1);
        const int depth = depths_[block] + (op == Opcode::speculate ? 1 : leaves ? -1 : 0);
        const uint32_t next = from.next[edge];
        if (next == no_index || depth < 0 || depths_[next] == depth)
          continue;
        if (depths_[next] >= 0 || depth > max_static_depth)
          return false;
        depths_[next] = depth;
        work.push_back(next);
      }
    }
    return true;
  }

  void fault_statically(uint32_t block) {
    auto& steps = flow_.blocks[block].steps;
    const bool speculating = depths_[block] > 0;
    const auto bad = std::find_if(steps.begin(), steps.end(), [&](const Step& step) {
      return speculating ? forbidden(step) : step.op == Opcode::commit;
    });
    const auto fail = [&](FlowBlock& at, size_t index, Step cause) {
      at.steps.erase(at.steps.begin() + static_cast<ptrdiff_t>(index), at.steps.end());
      at.steps.push_back(flow_.make_fault(cause.origin, complaint(cause)));
      at.next[0] = at.next[1] = no_index;
    };
    if (bad != steps.end())
      fail(flow_.blocks[block], bad - steps.begin(), *bad);
    else if (!speculating && last_op(block) == Opcode::guard)
      fail(flow_.blocks[flow_.blocks[block].next[1]], 0, steps.back());
  }

  // A region is a connected set of blocks at `level` or deeper.
  void copy_variables(int level) {
    UnionFind regions(block_count_);
    for (uint32_t block = 0; block < block_count_; ++block)
      for (const uint32_t next : flow_.blocks[block].next)
        if (next < block_count_ && depths_[block] >= level && depths_[next] >= level)
          regions.merge(block, next);
    // For each region, the variables that it writes and their backups.
    std::map<uint32_t, std::map<Variable, Variable>> backups;
    for (uint32_t block = 0; block < block_count_; ++block) {
      if (depths_[block] < level)
        continue;
      for (const Step& step : flow_.blocks[block].steps) {
        if (!step.dest.valid() || !must_save(step.dest))
          continue;
        Variable& backup = backups[regions.find(block)][step.dest];
        if (!backup.valid())
          backup = flow_.add_variable({}, true);
      }
    }
    std::map<std::pair<uint32_t, uint32_t>, uint32_t> restoring_blocks;
    for (uint32_t block = 0; block < block_count_; ++block) {
      FlowBlock& at = flow_.blocks[block];
      if (depths_[block] == level - 1 && last_op(block) == Opcode::speculate) {
        count_copies(backups[regions.find(at.next[0])].size(), at.steps.back().origin);
        for (const auto& [variable, backup] : backups[regions.find(at.next[0])])
          at.steps.push_back(
              flow_.make_step(Opcode::copy, at.steps.back().origin, backup, variable));
      } else if (depths_[block] == level && last_op(block) == Opcode::guard) {
        // The guards of a long trace share one block of copies for each label.
        FlowBlock& failure = flow_.blocks[at.next[1]];
        if (failure.steps.empty()) {
          const auto [shared, added] =
              restoring_blocks.try_emplace({regions.find(block), failure.next[0]}, at.next[1]);
          if (!added) {
            failure.next[0] = shared->second;
            continue;
          }
        }
        count_copies(backups[regions.find(block)].size(), at.steps.back().origin);
        std::vector<Step> copies;
        for (const auto& [variable, backup] : backups[regions.find(block)])
          copies.push_back(flow_.make_step(Opcode::copy, at.steps.back().origin, variable, backup));
        failure.steps.insert(failure.steps.begin(), copies.begin(), copies.end());
      }
    }
  }

  Step require(const Step& cause, bool speculating) {
    Step check = flow_.make_fault(cause.origin, complaint(cause));
    check.op = Opcode::speculating;
    check.detail = check.detail * 2 + (speculating ? 1 : 0);
    return check;
  }

  void stash_variables() {
    // The stash must not be empty during speculation, even in a function without variables.
    std::vector<Variable> saved{flow_.add_variable({}, true)};
    for (size_t i = 0; i < flow_.variables.size(); ++i)
      if (must_save(Variable(i)))
        saved.emplace_back(i);
    for (const FlowBlock& block : flow_.blocks)
      for (const Step& step : block.steps)
        if (step.op == Opcode::speculate || step.op == Opcode::guard)
          count_copies(saved.size(), step.origin);
    for (FlowBlock& block : flow_.blocks) {
      std::vector<Step> steps;
      for (const Step& step : block.steps) {
        if (forbidden(step) || step.op == Opcode::commit)
          steps.push_back(require(step, step.op == Opcode::commit));
        steps.push_back(step);
        if (step.op == Opcode::speculate) {
          for (const Variable variable : saved)
            steps.push_back(flow_.make_step(Opcode::stash, step.origin, {}, variable));
        } else if (step.op == Opcode::commit) {
          steps.emplace_back(Step{Opcode::drop_stash, step.origin}).detail = saved.size();
        } else if (step.op == Opcode::guard) {
          std::vector<Step> restore{require(step, true)};
          for (size_t i = saved.size(); i-- > 0;)
            restore.push_back({Opcode::unstash, step.origin, saved[i]});
          auto& failure = flow_.blocks[block.next[1]].steps;
          failure.insert(failure.begin(), restore.begin(), restore.end());
        }
      }
      block.steps = std::move(steps);
    }
  }

  const Program& program_;
  const Definition& function_;
  Flow& flow_;
  uint32_t block_count_;
  std::vector<int> depths_;
  std::vector<bool> must_save_;  // For each variable.
  size_t copies_ = 0;
};

}  // namespace

void remove_speculation(const Program& program, const Definition& function, Flow& flow) {
  SpeculationRemover(program, function, flow).run();
}

}  // namespace briljit
