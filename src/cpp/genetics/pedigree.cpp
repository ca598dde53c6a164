#include "genetics/pedigree.h"

#include <array>

#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

using Parents = std::array<Index, 2>;

/// Returns the members of a family with every child ahead of its parents.
std::vector<Index> children_first(const std::vector<Parents>& parents) {
  std::vector<Index> children(parents.size()), order;
  for (const Parents& pair : parents) {
    for (const Index parent : pair) {
      if (parent >= 0) ++children[parent];
    }
  }
  for (Index i = 0; i < length(parents); ++i) {
    if (children[i] == 0) order.push_back(i);
  }
  for (Index next = 0; next < length(order); ++next) {
    for (const Index parent : parents[order[next]]) {
      if (parent >= 0 && --children[parent] == 0) order.push_back(parent);
    }
  }
  require(order.size() == parents.size(), "the pedigree has a loop");
  return order;
}

/// Fills a zeroed matrix. Those not yet reached have zero rows, so whole columns can be averaged.
void relate(const std::vector<Parents>& parents, Eigen::Map<Matrix> matrix) {
  const std::vector<Index> order = children_first(parents);
  for (auto next = order.rbegin(); next != order.rend(); ++next) {
    const Index i = *next;
    for (const Index parent : parents[i]) {
      if (parent >= 0) matrix.col(i) += 0.5 * matrix.col(parent);
    }
    for (Index j = 0; j < matrix.cols(); ++j) matrix(i, j) = matrix(j, i);
    const auto [father, mother] = parents[i];
    matrix(i, i) = 1 + (father >= 0 && mother >= 0 ? 0.5 * matrix(father, mother) : 0.0);
    poll_interrupt();
  }
}

}  // namespace

Matrix pedigree_relationships(const std::vector<Index>& sizes, const std::vector<Index>& fathers,
                              const std::vector<Index>& mothers) {
  Index individuals = 0, entries = 0;
  for (const Index size : sizes) {
    require(size > 0 && size <= length(fathers), "a family's size is out of range");
    individuals += size;
    entries += size * size;
  }
  require(individuals == length(fathers) && individuals == length(mothers),
          "the families do not add up to the individuals");

  Matrix values = Matrix::Zero(entries, 1);
  Index first = 0, offset = 0;
  for (const Index size : sizes) {
    const auto within = [&](Index parent) {
      require(parent == -1 || (parent >= first && parent < first + size),
              "a parent is in another family");
      return parent == -1 ? parent : parent - first;
    };
    std::vector<Parents> parents;
    for (Index i = first; i < first + size; ++i) {
      parents.push_back({within(fathers[i]), within(mothers[i])});
    }
    relate(parents, Eigen::Map<Matrix>(values.data() + offset, size, size));
    first += size;
    offset += size * size;
  }
  return values;
}

}  // namespace kronmix::engine
