#include "solvers/sparse/ordering.h"

#include <algorithm>

#include "solvers/offer.h"
#include "solvers/sparse/graph.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

using Node = Ordering::Node;

constexpr double kPerNode = Ordering::kPerNode, kPerPair = cost::kIndirect;
/// Finding a minimum-degree order costs more than it can save on a smaller factorization.
constexpr double kWorthReordering = 2.5e8;

/// What eliminating in one order fills in, up to the point where the rest is better held dense.
struct Fill {
  std::vector<Code> order;
  std::vector<Index> starts{0};
  std::vector<Code> later;  ///< For each sparse node, the later nodes it meets, by rank in `order`.
  double operations = 0;
};

/// Gives up, with infinite operations, once the cost passes `limit`.
Fill find_fill(const Graph& graph, std::vector<Code> order, double limit) {
  const Code size = static_cast<Code>(order.size());
  std::vector<Code> rank(size), seen(size, -1), first_child(size, -1), sibling(size, -1);
  for (Code k = 0; k < size; ++k) rank[order[k]] = k;
  Fill fill;
  double remaining = static_cast<double>(graph.effects());
  for (Code k = 0; k < size && fill.operations <= limit; ++k) {
    double below = 0;
    const auto meet = [&](Code other) {
      if (other <= k || seen[other] == k) return;
      seen[other] = k;
      fill.later.push_back(other);
      below += graph.nodes()[order[other]].width;
    };
    graph.for_each_neighbour(order[k], [&](Code node) { meet(rank[node]); });
    for (Code child = first_child[k]; child >= 0; child = sibling[child]) {
      for (Index i = fill.starts[child]; i < fill.starts[child + 1]; ++i) meet(fill.later[i]);
    }
    if (kPerPair * below * below > 3 * remaining * remaining && below > 8) break;

    const auto own = fill.later.begin() + fill.starts.back();
    std::sort(own, fill.later.end());
    if (own != fill.later.end()) sibling[k] = std::exchange(first_child[*own], k);
    fill.starts.push_back(length(fill.later));
    const double width = graph.nodes()[order[k]].width;
    fill.operations += kPerNode + kPerPair * width * below * below;
    remaining -= width;
    if (k % 4096 == 4095) {
      poll_interrupt();
      require_memory(6 * static_cast<double>(fill.later.size()),
                     "factorizing these crossed random terms",
                     "Use fewer levels, or fewer crossed terms.");
    }
  }
  fill.operations += remaining * remaining * remaining;
  if (fill.operations > limit) fill.operations = kInfinity;
  fill.order = std::move(order);
  return fill;
}

Fill cheapest_fill(const Graph& graph) {
  const double affordable =
      kWorthReordering + 4 * kPerNode * static_cast<double>(graph.nodes().size());
  Fill plain = find_fill(graph, graph.by_term(), affordable);
  if (plain.operations <= affordable) return plain;
  std::optional<std::vector<Code>> exact = graph.by_exact_degree();
  Fill reordered =
      find_fill(graph, exact ? std::move(*exact) : graph.by_approximate_degree(), kInfinity);
  plain = find_fill(graph, std::move(plain.order), reordered.operations);
  return std::move(plain.operations <= reordered.operations ? plain : reordered);
}

}  // namespace

Ordering::Ordering(const Design& design, const Sparse& pattern) : place_of(design.n_effects()) {
  const Graph graph(design, pattern);
  const Fill fill = cheapest_fill(graph);
  operations = fill.operations;
  n_sparse = length(fill.starts) - 1;
  nodes.reserve(fill.order.size());
  for (const Code original : fill.order) {
    Node& node = nodes.emplace_back(graph.nodes()[original]);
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
