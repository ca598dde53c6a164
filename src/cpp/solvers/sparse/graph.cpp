#include "solvers/sparse/graph.h"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <bitset>
#include <numeric>

#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// A graph as a row of bits for each node, so that eliminating a node is a few unions.
class BitGraph {
 public:
  static constexpr Index kMostNodes = 6000;

  explicit BitGraph(Index size)
      : rows_(Rows::Zero((size + 63) / 64, size)), clique_(rows_.rows()) {}

  void link(Index a, Index b) { rows_(b / 64, a) |= bit(b); }

  /// Links each of these nodes to all of them.
  void join(const std::vector<Code>& nodes) {
    clique_.setZero();
    for (const Code node : nodes) clique_[node / 64] |= bit(node);
    for (const Code node : nodes)
      rows_.col(node) = rows_.col(node).binaryExpr(clique_, std::bit_or<Word>());
  }

  /// Removes a node, joins its neighbours, and returns them.
  std::vector<Code> eliminate(Index node) {
    std::vector<Code> neighbours;
    for (Index word = 0; word < rows_.rows(); ++word) {
      for (Word bits = rows_(word, node); bits != 0; bits &= bits - 1) {
        const Index other = 64 * word + ones(~bits & (bits - 1));
        if (other != node) neighbours.push_back(static_cast<Code>(other));
      }
    }
    join(neighbours);
    for (const Code other : neighbours) rows_(node / 64, other) &= ~bit(node);
    return neighbours;
  }

  Index degree(Index node) const { return rows_.col(node).unaryExpr(&ones).sum(); }

 private:
  using Word = std::uint64_t;
  using Rows = Eigen::Array<Word, Eigen::Dynamic, Eigen::Dynamic>;
  static Word bit(Index node) { return Word{1} << (node % 64); }
  static Index ones(Word word) { return static_cast<Index>(std::bitset<64>(word).count()); }

  Rows rows_;
  Eigen::Array<Word, Eigen::Dynamic, 1> clique_;
};

/// The order of least degree, until what is left is half full. The rest follow as they come.
std::vector<Code> least_degree_first(BitGraph graph, Index size) {
  std::vector<Index> degrees(size);
  for (Index node = 0; node < size; ++node) degrees[node] = graph.degree(node);
  std::vector<Code> order, left(size);
  std::iota(left.begin(), left.end(), 0);
  while (!left.empty()) {
    const auto least = std::min_element(left.begin(), left.end(),
                                        [&](Code a, Code b) { return degrees[a] < degrees[b]; });
    if (2 * degrees[*least] > length(left)) break;
    order.push_back(*least);
    left.erase(least);
    for (const Code other : graph.eliminate(order.back())) degrees[other] = graph.degree(other);
    if (order.size() % 256 == 0) poll_interrupt();
  }
  order.insert(order.end(), left.begin(), left.end());
  return order;
}

}  // namespace

Graph::Graph(const Design& design, const Sparse& pattern) : pattern_(pattern) {
  nodes_.reserve(design.n_effects());
  node_of_.reserve(design.n_effects());
  for (const Term& term : design.terms()) {
    const Code k = static_cast<Code>(largest_first_.size()),
               width = static_cast<Code>(term.width());
    largest_first_.push_back(&term);
    for (Index level = 0; level < term.n_latent(); ++level) {
      nodes_.push_back({k, width, static_cast<Code>(effects()), 0});
      for (Code j = 0; j < width; ++j) node_of_.push_back(static_cast<Code>(nodes_.size() - 1));
    }
  }
  std::stable_sort(largest_first_.begin(), largest_first_.end(),
                   [](const Term* a, const Term* b) { return a->n_latent() > b->n_latent(); });
}

std::vector<Code> Graph::by_term() const {
  std::vector<Code> order(nodes_.size());
  auto next = order.begin();
  for (const Term* term : largest_first_) {
    std::iota(next, next + term->n_latent(), node_of_[term->first_effect]);
    next += term->n_latent();
  }
  return order;
}

std::vector<Code> Graph::leaves() const {
  const Term& term = *largest_first_.front();
  const Index few = 8 + (effects() - term.n_effects()) * term.width() / 4;
  const Code first = node_of_[term.first_effect];
  std::vector<bool> is_leaf(nodes_.size());
  std::vector<Code> found;
  for (Code node = first; node < first + term.n_latent(); ++node) {
    Index met = 0;
    bool apart = true;
    for_each_neighbour(node, [&](Code other) {
      met += other != node;
      apart = apart && !is_leaf[other];
    });
    is_leaf[node] = apart && met <= few;
    if (is_leaf[node]) found.push_back(node);
  }
  return found;
}

std::optional<std::vector<Code>> Graph::by_exact_degree() const {
  std::vector<Code> order = leaves();
  if (length(nodes_) - length(order) > BitGraph::kMostNodes) return {};
  std::vector<Code> rest, place(nodes_.size(), 0);  // in `rest`, or -1 for a leaf
  for (const Code leaf : order) place[leaf] = -1;
  for (Code node = 0; node < length(nodes_); ++node) {
    if (place[node] < 0) continue;
    place[node] = static_cast<Code>(rest.size());
    rest.push_back(node);
  }

  BitGraph graph(length(rest));
  std::vector<Code> neighbours;
  for (Code node = 0; node < length(nodes_); ++node) {
    neighbours.clear();
    for_each_neighbour(node, [&](Code other) {
      if (place[other] >= 0) neighbours.push_back(place[other]);
    });
    if (place[node] < 0) {
      graph.join(neighbours);
    } else {
      for (const Code other : neighbours) graph.link(place[node], other);
    }
  }
  for (const Code k : least_degree_first(std::move(graph), length(rest))) order.push_back(rest[k]);
  return order;
}

std::vector<Code> Graph::by_approximate_degree() const {
  const Index size = length(nodes_);
  std::vector<Triplet> edges;
  for (Index node = 0; node < size; ++node) {
    edges.emplace_back(node, node, 1);
    for_each_neighbour(node, [&](Code other) { edges.emplace_back(other, node, 1); });
  }
  Sparse adjacency = from_triplets(size, size, edges);
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
  Eigen::AMDOrdering<int>()(adjacency.selfadjointView<Eigen::Lower>(), permutation);
  return {permutation.indices().begin(), permutation.indices().end()};
}

}  // namespace kronmix::engine
