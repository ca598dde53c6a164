#pragma once

#include "design/design.h"
#include "linalg/sparse.h"

namespace kronmix::engine {

/// The order in which the random effects are eliminated, and where each number of the factor lives.
///
/// A node is the effects of one latent level. Nodes with few later neighbours are eliminated one by
/// one, each with a small panel; the rest form one dense tail. "Places" count effects in this
/// order.
struct Ordering {
  /// A node's bookkeeping costs as much as so many multiplications in the dense tail.
  static constexpr double kPerNode = 2500;

  struct Node {
    Code term, width;
    Code effect;       ///< Its first effect, in the design's numbering.
    Code place;        ///< And in the order of elimination.
    Code below = 0;    ///< Rows of its panel under the diagonal block.
    Index rows = 0;    ///< Where its places, its own and then those below, begin in `rows`.
    Index values = 0;  ///< Where its (width + below) x width panel begins in the storage.
    Index pivot = 0;   ///< Where it begins in an array that has width x width numbers a node.

    Index height() const { return width + below; }
  };

  /// `pattern` is that of Z'R^-1 Z, in full.
  Ordering(const Design& design, const Sparse& pattern);

  Index tail_size() const { return length(effect_at) - tail_place; }
  Index storage() const { return tail_values + tail_size() * tail_size(); }
  /// Where the entry for two effects is stored, or -1 if it is not.
  Index slot(Index effect_a, Index effect_b) const;

  std::vector<Node> nodes;
  Index n_sparse = 0;  ///< The nodes before the tail.
  Index tail_place = 0, tail_values = 0, pivot_size = 0, largest_panel = 0, widest = 0;
  std::vector<Code> rows;
  std::vector<Code> place_of, effect_at, node_at;
  std::vector<Index> pattern_slots;  ///< For each entry of the pattern.
  double operations =
      0;  ///< Of a factorization and its selected inverse, as dense multiplications.
};

}  // namespace kronmix::engine
