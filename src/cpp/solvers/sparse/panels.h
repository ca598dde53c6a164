#pragma once

#include <algorithm>
#include <numeric>

#include "solvers/sparse/ordering.h"

namespace kronmix::engine {

/// Reaches, in an array laid out by an Ordering, the symmetric block among the rows below a node.
/// Eliminating the node updates that block, and inverting it reads the block.
class Neighbourhood {
 public:
  using Node = Ordering::Node;

  explicit Neighbourhood(const Ordering& ordering)
      : ordering_(ordering), found_(ordering.largest_panel) {}

  /// block -= left * right'
  template <class Left, class Right>
  void subtract_outer(const Node& node, double* storage, const Left& left, const Right& right) {
    for_each_column(node, storage, [&](Index j, double* __restrict column, auto at) {
      for (Index c = 0; c < left.cols(); ++c) {
        const double weight = right(j, c);
        const double* __restrict source = left.col(c).data();
        for (Index i = j; i < node.below; ++i) column[at(i)] -= weight * source[i];
      }
    });
  }

  /// out += block * panel
  template <class Panel, class Out>
  void add_product(const Node& node, const double* storage, const Panel& panel, Out& out) {
    for_each_column(node, storage, [&](Index j, const double* __restrict column, auto at) {
      for (Index c = 0; c < panel.cols(); ++c) {
        const double* __restrict source = panel.col(c).data();
        double* __restrict target = out.col(c).data();
        const double own = source[j];
        double even = column[at(j)] * own, odd = 0;  // two sums, so that neither waits on the other
        Index i = j + 1;
        for (; i + 1 < node.below; i += 2) {
          const double first = column[at(i)], second = column[at(i + 1)];
          target[i] += first * own;
          target[i + 1] += second * own;
          even += first * source[i];
          odd += second * source[i + 1];
        }
        if (i < node.below) {
          target[i] += column[at(i)] * own;
          even += column[at(i)] * source[i];
        }
        target[j] += even + odd;
      }
    });
  }

 private:
  /// Calls `visit(j, column, at)` for each row j below the node, where column[at(i)] is the entry
  /// for rows i and j, i >= j.
  template <class Pointer, class Visit>
  void for_each_column(const Node& node, Pointer storage, Visit visit) {
    const Code* rows = ordering_.rows.data() + node.rows + node.width;
    for (Index j = 0; j < node.below; ++j) {
      const Index place = rows[j], rest = node.below - j;
      const auto in_step = [j](Index i) { return i - j; };
      if (place >= ordering_.tail_place) {
        const Index at = place - ordering_.tail_place;
        Pointer diagonal = storage + ordering_.tail_values + at * (ordering_.tail_size() + 1);
        if (rows[node.below - 1] - place + 1 == rest) {
          visit(j, diagonal, in_step);
        } else {
          visit(j, diagonal, [rows, place](Index i) { return rows[i] - place; });
        }
        continue;
      }
      const Node& owner = ordering_.nodes[ordering_.node_at[place]];
      const Index at = place - owner.place;
      Pointer diagonal = storage + owner.values + at * (owner.height() + 1);
      if (owner.height() - at == rest) {
        visit(j, diagonal, in_step);
        continue;
      }
      const Code *first = ordering_.rows.data() + owner.rows + at, *next = first;
      for (Index i = j; i < node.below; ++i) {
        while (*next < rows[i]) ++next;
        found_[i] = static_cast<Code>(next - first);
      }
      visit(j, diagonal, [found = found_.data()](Index i) { return found[i]; });
    }
  }

  const Ordering& ordering_;
  std::vector<Code> found_;
};

}  // namespace kronmix::engine
