#pragma once

#include "design/design.h"

namespace kronmix::engine {

/// A way of grouping the rows: a random term's, or the coarser one that two others share.
struct Grouping {
  const Code* levels;
  Vector sizes;                       ///< Rows at each level.
  std::vector<Index> coarser;         ///< The groupings whose levels are unions of this one's.
  std::vector<Index> terms;           ///< The random terms that group the rows in this way.
  Index parent = -1;                  ///< A finer grouping, if there is one,
  std::vector<Code> level_of_parent;  ///< and the level here of each of its levels.
  std::shared_ptr<const std::vector<Code>> storage;

  Index n_levels() const { return sizes.size(); }
};

/// The groupings of a balanced design, finest first; nothing if the design is not balanced.
///
/// V is a sum of Kronecker products of I and J, in some order of the rows, if each term's levels
/// are of one size and the terms' averaging projectors commute. Each grouping then owns a stratum:
/// what its projector has beyond those of coarser groupings (Tjur 1984).
std::optional<std::vector<Grouping>> balanced_groupings(const Design& design);

}  // namespace kronmix::engine
