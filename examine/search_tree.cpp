#include "examine/search_tree.h"

#include <algorithm>

namespace briljit::examine {
namespace {

Plan::Sleeper sleeper_for(const History& history, size_t index, uint32_t turn) {
  const std::span<const Touch> touches = history.touches_of(index);
  return {turn, history.turns[index].thread, {touches.begin(), touches.end()}};
}

}  // namespace

// A long line of branches must not go by recursion.
SearchTree::Branch::~Branch() {
  while (parent.use_count() == 1)
    parent = std::exchange(parent->parent, nullptr);
}

void SearchTree::start_again() {
  outdated_count_ += under_way_.size();
  under_way_.clear();
  open_ = {{nullptr, 0}};
  open_count_ = 1;
}

std::optional<Plan> SearchTree::next_plan() {
  if (open_.empty())
    return std::nullopt;
  const Task& task = under_way_.emplace_back(std::move(open_.back()));
  open_.pop_back();
  Plan plan{{}, {}, endless_places_};
  if (task.branch == nullptr)
    return plan;
  const Fork& fork = task.branch->forks[task.turn];
  BRILJIT_ASSERT(!fork.waiting.empty());
  plan.threads.resize(task.turn);
  plan.threads.push_back(fork.waiting[0]);
  plan.sleepers = fork.tried;
  uint32_t end = task.turn;
  for (const Branch* branch = task.branch.get(); branch != nullptr; branch = branch->parent.get()) {
    for (; end > branch->first_turn; --end)
      plan.threads[end - 1] = branch->history.turns[end - 1 - branch->first_turn].thread;
    if (branch->parent != nullptr)
      std::copy_n(branch->parent->forks[end].tried.begin(), branch->elder_count,
                  std::back_inserter(plan.sleepers));
  }
  return plan;
}

void SearchTree::request(std::shared_ptr<Branch> branch, const Reversal& reversal) {
  while (branch->parent != nullptr && branch->first_turn >= reversal.turn)
    branch = branch->parent;
  Fork& fork = branch->forks[reversal.turn];
  if (fork.tried.empty())
    fork.tried.push_back(
        sleeper_for(branch->history, reversal.turn - branch->first_turn, reversal.turn));
  for (const uint32_t thread : reversal.threads)
    if (std::ranges::count(fork.waiting, thread) != 0 ||
        std::ranges::count(fork.tried, thread, &Plan::Sleeper::thread) != 0)
      return;
  BRILJIT_ASSERT(!reversal.threads.empty());
  fork.waiting.push_back(reversal.threads[0]);
  ++open_count_;
  if (fork.waiting.size() == 1)
    open_.push_back({std::move(branch), reversal.turn});
}

bool SearchTree::merge(Findings findings) {
  if (outdated_count_ != 0) {
    --outdated_count_;
    return false;
  }
  BRILJIT_ASSERT(!under_way_.empty() && open_count_ != 0);
  const Task task = std::move(under_way_.front());
  under_way_.pop_front();
  --open_count_;
  if (findings.ending == Findings::Ending::endless) {
    std::ranges::copy(findings.endless_places, std::back_inserter(endless_places_));
    std::ranges::sort(endless_places_);
    start_again();
    return true;
  }
  const auto branch = std::make_shared<Branch>();
  branch->parent = task.branch;
  branch->first_turn = task.turn;
  branch->history = std::move(findings.history);
  // The next thread must know what this one touched, which is why it has waited.
  if (task.branch != nullptr) {
    Fork& fork = task.branch->forks[task.turn];
    branch->elder_count = fork.tried.size();
    if (!branch->history.turns.empty())
      fork.tried.push_back(sleeper_for(branch->history, 0, task.turn));
    fork.waiting.erase(fork.waiting.begin());
    if (!fork.waiting.empty())
      open_.push_back(task);
  }
  // The deepest go first, so that branches are soon done with.
  std::ranges::stable_sort(findings.reversals, {}, &Reversal::turn);
  for (const Reversal& reversal : findings.reversals)
    request(branch, reversal);
  return true;
}

}  // namespace briljit::examine
