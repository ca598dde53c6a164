#pragma once

#include <optional>

#include "solvers/sparse/ordering.h"

namespace kronmix::engine {

/// The nodes in the design's numbering, which of them meet, and orders to eliminate them in.
class Graph {
 public:
  Graph(const Design& design, const Sparse& pattern);

  const std::vector<Ordering::Node>& nodes() const { return nodes_; }
  Index effects() const { return length(node_of_); }

  /// May visit a neighbour several times, and the node itself.
  template <class Visit>
  void for_each_neighbour(Index node, Visit visit) const {
    const int* starts = pattern_.outerIndexPtr() + nodes_[node].effect;
    for (int k = starts[0]; k < starts[nodes_[node].width]; ++k)
      visit(node_of_[pattern_.innerIndexPtr()[k]]);
  }

  /// The term with most levels first, which leaves nested terms with no fill at all.
  std::vector<Code> by_term() const;
  /// That term first, and then always the node with fewest neighbours. For crossed terms this is
  /// better than the approximation below, and quicker to find. Empty if too many nodes are left.
  std::optional<std::vector<Code>> by_exact_degree() const;
  /// Amestoy, Davis and Duff (1996), as Eigen has it.
  std::vector<Code> by_approximate_degree() const;

 private:
  /// Nodes of the largest term that meet few others, and not each other.
  std::vector<Code> leaves() const;

  const Sparse& pattern_;
  std::vector<Ordering::Node> nodes_;
  std::vector<Code> node_of_;               ///< By effect.
  std::vector<const Term*> largest_first_;  ///< The terms.
};

}  // namespace kronmix::engine
