#include "solvers/sparse/ordering.h"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <numeric>

#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

using Node = Ordering::Node;

// Rough seconds for a node, for a pair of rows in a panel, and for a multiplication in the tail.
constexpr double kPerNode = 1e-7, kPerPair = 2e-9, kPerFlop = 4e-11;
/// Finding a minimum-degree order costs more than it can save on a factorization quicker than this.
constexpr double kWorthReordering = 0.01;

/// The nodes in the design's numbering, and which of them meet.
struct Graph {
  std::vector<Node> nodes;
  std::vector<Code> node_of;  ///< By effect.
  const Sparse& pattern;

  template <class Visit>
  void for_each_neighbour(Index node, Visit visit) const {
    const int* starts = pattern.outerIndexPtr() + nodes[node].effect;
    for (int k = starts[0]; k < starts[nodes[node].width]; ++k)
      visit(node_of[pattern.innerIndexPtr()[k]]);
  }
};

Graph graph_of(const Design& design, const Sparse& pattern) {
  Graph graph{{}, {}, pattern};
  for (Code k = 0; k < length(design.terms()); ++k) {
    const Code width = static_cast<Code>(design.terms()[k].width());
    for (Index source = 0; source < design.terms()[k].n_sources(); ++source) {
      graph.nodes.push_back({k, width, static_cast<Code>(graph.node_of.size()), 0});
      for (Code j = 0; j < width; ++j)
        graph.node_of.push_back(static_cast<Code>(graph.nodes.size() - 1));
    }
  }
  return graph;
}

/// The term with most levels first, which leaves nested terms with no fill at all.
std::vector<Code> by_term(const Design& design, const Graph& graph) {
  std::vector<const Term*> terms;
  for (const Term& term : design.terms()) terms.push_back(&term);
  std::stable_sort(terms.begin(), terms.end(),
                   [](const Term* a, const Term* b) { return a->n_sources() > b->n_sources(); });
  std::vector<Code> order(graph.nodes.size());
  auto next = order.begin();
  for (const Term* term : terms) {
    std::iota(next, next + term->n_sources(), graph.node_of[term->first_effect]);
    next += term->n_sources();
  }
  return order;
}

std::vector<Code> by_minimum_degree(const Graph& graph) {
  const Index size = length(graph.nodes);
  std::vector<Triplet> edges;
  for (Index node = 0; node < size; ++node) {
    edges.emplace_back(node, node, 1);
    graph.for_each_neighbour(node, [&](Code other) { edges.emplace_back(other, node, 1); });
  }
  Sparse adjacency = from_triplets(size, size, edges);
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
  Eigen::AMDOrdering<int>()(adjacency.selfadjointView<Eigen::Lower>(), permutation);
  return {permutation.indices().begin(), permutation.indices().end()};
}

/// What eliminating in one order fills in, up to the point where the rest is better held dense.
struct Fill {
  std::vector<Code> order;
  std::vector<Index> starts{0};
  std::vector<Code> later;  ///< For each sparse node, the later nodes it meets, by rank in `order`.
  double seconds = 0;
};

/// Gives up, with infinite seconds, once the cost passes `limit`.
Fill find_fill(const Graph& graph, std::vector<Code> order, double limit) {
  const Code size = static_cast<Code>(order.size());
  std::vector<Code> rank(size), seen(size, -1), first_child(size, -1), sibling(size, -1);
  for (Code k = 0; k < size; ++k) rank[order[k]] = k;
  Fill fill;
  double remaining = static_cast<double>(graph.node_of.size());
  for (Code k = 0; k < size && fill.seconds <= limit; ++k) {
    double below = 0;
    const auto meet = [&](Code other) {
      if (other <= k || seen[other] == k) return;
      seen[other] = k;
      fill.later.push_back(other);
      below += graph.nodes[order[other]].width;
    };
    graph.for_each_neighbour(order[k], [&](Code node) { meet(rank[node]); });
    for (Code child = first_child[k]; child >= 0; child = sibling[child]) {
      for (Index i = fill.starts[child]; i < fill.starts[child + 1]; ++i) meet(fill.later[i]);
    }
    if (kPerPair * below * below > 3 * kPerFlop * remaining * remaining && below > 8) break;

    const auto own = fill.later.begin() + fill.starts.back();
    std::sort(own, fill.later.end());
    if (own != fill.later.end()) sibling[k] = std::exchange(first_child[*own], k);
    fill.starts.push_back(length(fill.later));
    const double width = graph.nodes[order[k]].width;
    fill.seconds += kPerNode + kPerPair * width * below * below;
    remaining -= width;
    if (k % 4096 == 4095) {
      poll_interrupt();
      require_memory(6 * static_cast<double>(fill.later.size()),
                     "factorizing these crossed random terms",
                     "Use fewer levels, or fewer crossed terms.");
    }
  }
  fill.seconds += kPerFlop * remaining * remaining * remaining;
  if (fill.seconds > limit) fill.seconds = kInfinity;
  fill.order = std::move(order);
  return fill;
}

Fill cheapest_fill(const Design& design, const Graph& graph) {
  const double affordable =
      kWorthReordering + 4 * kPerNode * static_cast<double>(graph.nodes.size());
  Fill plain = find_fill(graph, by_term(design, graph), affordable);
  if (plain.seconds <= affordable) return plain;
  Fill reordered = find_fill(graph, by_minimum_degree(graph), kInfinity);
  plain = find_fill(graph, std::move(plain.order), reordered.seconds);
  return std::move(plain.seconds <= reordered.seconds ? plain : reordered);
}

}  // namespace

Ordering::Ordering(const Design& design, const Sparse& pattern) : place_of(design.n_effects()) {
  const Graph graph = graph_of(design, pattern);
  const Fill fill = cheapest_fill(design, graph);
  seconds = fill.seconds;
  n_sparse = length(fill.starts) - 1;
  nodes.reserve(fill.order.size());
  for (const Code original : fill.order) {
    Node& node = nodes.emplace_back(graph.nodes[original]);
    node.place = static_cast<Code>(effect_at.size());
    for (Code j = 0; j < node.width; ++j) {
      place_of[node.effect + j] = node.place + j;
      effect_at.push_back(node.effect + j);
      node_at.push_back(static_cast<Code>(nodes.size() - 1));
    }
  }
  for (Index k = 0; k < n_sparse; ++k) {
    Node& node = nodes[k];
    const auto add_rows = [&](const Node& of) {
      for (Code j = 0; j < of.width; ++j) rows.push_back(of.place + j);
    };
    node.rows = length(rows);
    add_rows(node);
    for (Index i = fill.starts[k]; i < fill.starts[k + 1]; ++i) add_rows(nodes[fill.later[i]]);
    node.below = static_cast<Code>(length(rows) - node.rows - node.width);
    node.values = std::exchange(tail_values, tail_values + node.height() * node.width);
    node.pivot = std::exchange(pivot_size, pivot_size + node.width * node.width);
    largest_panel = std::max(largest_panel, node.height() * node.width);
    widest = std::max<Index>(widest, node.width);
    tail_place += node.width;
  }
  require_memory(9 * static_cast<double>(storage()), "factorizing these crossed random terms",
                 "Use fewer levels, or fewer crossed terms.");

  pattern_slots.reserve(pattern.nonZeros());
  for (Index j = 0; j < pattern.cols(); ++j) {
    for (Sparse::InnerIterator entry(pattern, j); entry; ++entry)
      pattern_slots.push_back(slot(entry.row(), j));
  }
}

Index Ordering::slot(Index effect_a, Index effect_b) const {
  const auto [column, row] = std::minmax(place_of[effect_a], place_of[effect_b]);
  if (column >= tail_place)
    return tail_values + (column - tail_place) * tail_size() + row - tail_place;
  const Node& node = nodes[node_at[column]];
  const Code *first = &rows[node.rows], *last = first + node.height();
  const Code* found = std::lower_bound(first, last, row);
  if (found == last || *found != row) return -1;
  return node.values + (column - node.place) * node.height() + (found - first);
}

}  // namespace kronmix::engine
