#include "support/partition.h"

namespace kronmix::engine {

Members::Members(const Code* codes, Index rows, Index classes) : starts_(classes + 2), rows_(rows) {
  for (Index i = 0; i < rows; ++i) ++starts_[codes[i] + 2];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (Index i = 0; i < rows; ++i) rows_[starts_[codes[i] + 1]++] = static_cast<Code>(i);
  starts_.pop_back();
}

void DisjointSets::join_classes(const Code* codes, Index classes) {
  std::vector<Code> first(classes, -1);
  for (Code item = 0; item < length(parent_); ++item) {
    Code& leader = first[codes[item]];
    if (leader < 0) leader = item;
    join(leader, item);
  }
}

Partition DisjointSets::partition() {
  Partition sets{std::vector<Code>(parent_.size()), 0};
  for (Code item = 0; item < length(parent_); ++item) {
    const Code root = find(item);
    sets.codes[item] = root == item ? static_cast<Code>(sets.size++) : sets.codes[root];
  }
  return sets;
}

std::vector<Code> nest(const Code* fine, Index classes, const Code* coarse, Index rows) {
  std::vector<Code> holder(classes, -1);
  for (Index i = 0; i < rows; ++i) {
    Code& held_by = holder[fine[i]];
    if (held_by == coarse[i]) continue;
    if (held_by >= 0) return {};
    held_by = coarse[i];
  }
  return holder;
}

void require_codes(const Code* codes, Index rows, Index classes) {
  std::uint32_t largest = 0;  // a negative code wraps round to a large one
  for (Index i = 0; i < rows; ++i)
    largest = std::max(largest, static_cast<std::uint32_t>(codes[i]));
  require(classes > 0 && classes <= INT32_MAX && largest < classes, "a level code is out of range");
}

}  // namespace kronmix::engine
