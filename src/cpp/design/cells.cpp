#include "design/cells.h"

#include <algorithm>

#include "support/memory.h"
#include "support/partition.h"

namespace kronmix::engine {
namespace {

/// For a grid much larger than the data, as when labels are unique across the outer levels.
std::vector<Index> by_sorting(const Code* outer, Index n_outer, const Code* inner, Index n_inner,
                              Index rows, Code* ranks) {
  const Members members(outer, rows, n_outer);
  std::vector<Index> keys;
  std::vector<Code> seen_in(n_inner, -1), rank_of(n_inner);
  for (Code level = 0; level < n_outer; ++level) {
    const Index first = length(keys);
    std::for_each(members.begin(level), members.end(level), [&](Code row) {
      if (std::exchange(seen_in[inner[row]], level) != level)
        keys.push_back(level * n_inner + inner[row]);
    });
    std::sort(keys.begin() + first, keys.end());
    for (Index k = first; k < length(keys); ++k)
      rank_of[keys[k] - level * n_inner] = static_cast<Code>(k);
    std::for_each(members.begin(level), members.end(level),
                  [&](Code row) { ranks[row] = rank_of[inner[row]]; });
  }
  return keys;
}

}  // namespace

std::vector<Index> observed_cells(const Code* outer, Index n_outer, const Code* inner,
                                  Index n_inner, Index rows, Code* ranks) {
  if (rows == 0) return {};
  require_codes(inner, rows, n_inner);
  if (outer) require_codes(outer, rows, n_outer);
  require_memory(static_cast<double>(n_inner + (outer ? n_outer : 0)), "so many levels",
                 "Drop the unused ones.");
  const Index grid = outer ? n_outer * n_inner : n_inner;
  if (outer && grid > std::min<Index>(4 * rows + 1024, INT32_MAX))
    return by_sorting(outer, n_outer, inner, n_inner, rows, ranks);

  const Code width = static_cast<Code>(n_inner);
  for (Index i = 0; i < rows; ++i) ranks[i] = outer ? outer[i] * width + inner[i] : inner[i];
  std::vector<Code> rank_of(grid);
  for (Index i = 0; i < rows; ++i) rank_of[ranks[i]] = 1;
  std::vector<Index> keys;
  for (Index key = 0; key < grid; ++key) {
    if (std::exchange(rank_of[key], static_cast<Code>(keys.size()))) keys.push_back(key);
  }
  for (Index i = 0; i < rows && length(keys) < grid; ++i) ranks[i] = rank_of[ranks[i]];
  return keys;
}

}  // namespace kronmix::engine
