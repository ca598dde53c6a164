#pragma once

#include <numeric>

#include "support/types.h"

namespace kronmix::engine {

/// A class for each row.
struct Partition {
  std::vector<Code> codes;
  Index size = 0;
};

/// The rows of each class, in their original order.
class Members {
 public:
  Members(const Code* codes, Index rows, Index classes);
  Index size() const { return length(starts_) - 1; }
  Index count(Index of) const { return starts_[of + 1] - starts_[of]; }
  Code* begin(Index of) { return rows_.data() + starts_[of]; }
  Code* end(Index of) { return begin(of + 1); }
  const Code* begin(Index of) const { return rows_.data() + starts_[of]; }
  const Code* end(Index of) const { return begin(of + 1); }

 private:
  std::vector<Code> starts_, rows_;
};

/// Union-find over [0, size).
class DisjointSets {
 public:
  explicit DisjointSets(Index size) : parent_(size) {
    std::iota(parent_.begin(), parent_.end(), 0);
  }

  Code find(Code item) {
    while (parent_[item] != item) item = parent_[item] = parent_[parent_[item]];
    return item;
  }
  void join(Code first, Code second) {
    first = find(first);
    second = find(second);
    parent_[std::max(first, second)] = std::min(first, second);
  }
  /// Joins the items that share a code.
  void join_classes(const Code* codes, Index classes);
  /// Numbers the sets in order of their first items.
  Partition partition();

 private:
  std::vector<Code> parent_;
};

/// For each class of `fine`, the class of `coarse` that holds it (-1 if it has no row). Empty if
/// some class of `fine` straddles two.
std::vector<Code> nest(const Code* fine, Index classes, const Code* coarse, Index rows);

/// Throws std::invalid_argument unless every code is in [0, classes).
void require_codes(const Code* codes, Index rows, Index classes);

}  // namespace kronmix::engine
