#include "solvers/sparse/elimination.h"

#include "linalg/short_vectors.h"
#include "solvers/sparse/panels.h"
#include "support/interrupt.h"

// A node with diagonal block C and panel P passes  -P K P'  to the rows below it, whose part of the
// inverse, K_below, then gives its own. With Y = K_below P and N = P'Y:
//
//   inverse panel = -Y K,   inverse block = K + K N K,   H = J C - J N J'.

namespace kronmix::engine {
namespace {

using Node = Ordering::Node;

/// Views of one node's numbers, with its width known at compile time where that pays.
template <int Width>
struct Views {
  using Square = Eigen::Matrix<double, Width, Width>;
  using Panel = Eigen::Matrix<double, Eigen::Dynamic, Width>;

  const Node& node;

  auto block(Vector& storage) const {
    return Eigen::Map<Square, 0, Eigen::OuterStride<>>(
        storage.data() + node.values, node.width, node.width, Eigen::OuterStride<>(node.height()));
  }
  /// Only the lower triangle of a diagonal block is kept up to date.
  Square symmetric(Vector& storage) const {
    return block(storage).template selfadjointView<Eigen::Lower>();
  }
  auto panel(Vector& storage) const {
    return Eigen::Map<Panel, 0, Eigen::OuterStride<>>(storage.data() + node.values + node.width,
                                                      node.below, node.width,
                                                      Eigen::OuterStride<>(node.height()));
  }
  auto pivot(Vector& pivots) const {
    return Eigen::Map<Square>(pivots.data() + node.pivot, node.width, node.width);
  }
  auto scratch(Vector& room) const {
    return Eigen::Map<Panel>(room.data(), node.below, node.width);
  }
  auto small(const Matrix& matrix) const {
    return Eigen::Map<const Square>(matrix.data(), node.width, node.width);
  }
  auto sum(Matrix& matrix) const {
    return Eigen::Map<Square>(matrix.data(), node.width, node.width);
  }

  template <class A, class B>
  static Square times(const A& a, const B& b) {
    return a.lazyProduct(b);
  }
  template <class A, class B, class C>
  static Square times(const A& a, const B& b, const C& c) {
    return times(times(a, b), c);
  }

  static Inertia invert(Square& a) {
    if constexpr (Width == 1) {
      const double value = std::exchange(a(0, 0), 1 / a(0, 0));
      return {std::log(std::abs(value)), value < 0};
    } else {
      return invert_indefinite(a);
    }
  }
};

enum class Sweep { forward, backward };

/// Calls `visit(views)` for each sparse node.
template <class Visit>
void for_each_node(const Ordering& ordering, Sweep sweep, Visit visit) {
  Index work = 0;
  for (Index k = 0; k < ordering.n_sparse; ++k) {
    const Node& node = ordering.nodes[sweep == Sweep::forward ? k : ordering.n_sparse - 1 - k];
    if (node.width == 1) {
      visit(Views<1>{node});
    } else if (node.width == 2) {
      visit(Views<2>{node});
    } else {
      visit(Views<Eigen::Dynamic>{node});
    }
    work += node.height() * node.height();
    if (work > 1'000'000) {
      work = 0;
      poll_interrupt();
    }
  }
}

std::vector<Matrix> zeros_like(const std::vector<Matrix>& matrices) {
  std::vector<Matrix> zeros = matrices;
  for (Matrix& each : zeros) each.setZero();
  return zeros;
}

}  // namespace

Elimination::Elimination(std::shared_ptr<const Ordering> ordering)
    : ordering_(std::move(ordering)),
      k_(ordering_->pivot_size),
      j_(ordering_->pivot_size),
      tail_(*ordering_) {}

void Elimination::load(const Vector& cross, Vector& storage) const {
  storage.setZero(ordering_->storage());
  for (Index k = 0; k < cross.size(); ++k) storage[ordering_->pattern_slots[k]] = cross[k];
}

Eigen::Map<Matrix> Elimination::tail_of(Vector& storage) const {
  return {storage.data() + ordering_->tail_values, ordering_->tail_size(), ordering_->tail_size()};
}

double Elimination::factorize(const Vector& cross, const std::vector<Matrix>& g, double scale) {
  inverted_ = false;
  selected_.h = g;
  load(cross, factor_);
  std::vector<SignedRoot> roots;
  bool indefinite = false;
  for (const Matrix& each : g) indefinite |= roots.emplace_back(each, scale).negative > 0;

  Neighbourhood below(*ordering_);
  Vector room(ordering_->largest_panel);
  Inertia total;
  for_each_node(*ordering_, Sweep::forward, [&](auto v) {
    const SignedRoot& own = roots[v.node.term];
    const auto root = v.small(own.root);
    auto b = v.times(root.transpose(), v.symmetric(factor_), root);
    for (Index j = 0; j < b.rows(); ++j) b(j, j) += own.signs[j];
    const Inertia inertia = v.invert(b);
    total.log_abs_det += inertia.log_abs_det;
    total.negative += inertia.negative - own.negative;
    b = v.times(b, root.transpose());
    v.pivot(k_) = v.times(root, b);
    v.pivot(j_) = v.times(v.small(own.dual), b);
    auto scaled = v.scratch(room);
    scaled = v.panel(factor_).lazyProduct(v.pivot(k_));
    below.subtract_outer(v.node, factor_.data(), scaled, v.panel(factor_));
  });
  mirror_lower(tail_of(factor_));
  const Inertia last = tail_.factorize(tail_of(factor_), std::move(roots), indefinite);
  // V is positive definite just when the pivots have as many negative eigenvalues as G.
  return total.negative + last.negative == 0 ? total.log_abs_det + last.log_abs_det : std::nan("");
}

template <class Height>
void Elimination::substitute(Matrix& b, Height height, bool forward) const {
  const Ordering& order = *ordering_;
  Vector room(height * order.widest);
  double* const own = room.data();
  for (Index step = 0; step < order.n_sparse; ++step) {
    const Node& node = order.nodes[forward ? step : order.n_sparse - 1 - step];
    const Index width = node.width;
    double* const given = b.data() + node.effect * height;
    const auto times_pivot = [&](double* __restrict out, const double* __restrict in) {
      const double* k = k_.data() + node.pivot;
      for (Index c = 0; c < width; ++c, out += height) {
        for (Index i = 0; i < height; ++i) out[i] = k[c * width] * in[i];
        for (Index r = 1; r < width; ++r)
          add_scaled(out, k[c * width + r], in + r * height, height);
      }
    };
    if (forward) times_pivot(own, given);
    for (Index c = 0; c < width; ++c) {
      const double* panel = factor_.data() + node.values + c * node.height();
      for (Index i = width; i < node.height(); ++i) {
        double* other = b.data() + order.effect_at[order.rows[node.rows + i]] * height;
        add_scaled(forward ? other : given + c * height, -panel[i],
                   forward ? own + c * height : other, height);
      }
    }
    if (forward) continue;
    times_pivot(own, given);
    for (Index c = 0; c < width; ++c) {
      for (Index i = 0; i < height; ++i) given[c * height + i] = own[c * height + i];
    }
  }
}

Matrix Elimination::solve(Matrix b) const {
  const std::vector<Code> last(ordering_->effect_at.begin() + ordering_->tail_place,
                               ordering_->effect_at.end());
  with_size(b.rows(), [&](auto height) {
    substitute(b, height, true);
    Matrix in_tail = b(Eigen::all, last);
    tail_.solve(in_tail);
    b(Eigen::all, last) = in_tail;
    substitute(b, height, false);
  });
  poll_interrupt();
  return b;
}

const Elimination::Selected& Elimination::invert() {
  if (inverted_) return selected_;
  Vector& inverse = selected_.k;
  inverse.resize(ordering_->storage());
  selected_.h = zeros_like(selected_.h);
  tail_.invert(tail_of(factor_), tail_of(inverse), selected_.h);

  Neighbourhood below(*ordering_);
  Vector room(ordering_->largest_panel);
  for_each_node(*ordering_, Sweep::backward, [&](auto v) {
    const auto k = v.pivot(k_), j = v.pivot(j_);
    auto y = v.scratch(room);
    y.setZero();
    below.add_product(v.node, inverse.data(), v.panel(factor_), y);
    const auto n = v.times(v.panel(factor_).transpose(), y);
    v.panel(inverse) = -y.lazyProduct(k);
    v.block(inverse) = k + v.times(k, n, k);
    v.sum(selected_.h[v.node.term]) +=
        v.times(j, v.symmetric(factor_)) - v.times(j, n, j.transpose());
  });
  inverted_ = true;
  return selected_;
}

Elimination::Selected Elimination::differentiate(const Vector& d_cross,
                                                 const std::vector<Matrix>& dg) {
  invert();
  // One array holds the change in the factor and then, node by node, the change in the inverse.
  Selected out{Vector(), zeros_like(dg)};
  Vector& change = out.k;
  load(d_cross, change);
  Vector d_k(k_.size()), room(ordering_->largest_panel), more_room(room.size());
  Neighbourhood below(*ordering_);

  for_each_node(*ordering_, Sweep::forward, [&](auto v) {
    const auto k = v.pivot(k_), j = v.pivot(j_);
    const auto p = v.panel(factor_), dp = v.panel(change);
    v.pivot(d_k) =
        v.times(j.transpose(), v.small(dg[v.node.term]), j) - v.times(k, v.symmetric(change), k);
    auto scaled = v.scratch(room);
    scaled = dp.lazyProduct(k) + p.lazyProduct(v.pivot(d_k));
    if (!scaled.isZero(0)) below.subtract_outer(v.node, change.data(), scaled, p);
    scaled = p.lazyProduct(k);
    if (!dp.isZero(0)) below.subtract_outer(v.node, change.data(), scaled, dp);
  });
  mirror_lower(tail_of(change));
  tail_.differentiate(tail_of(factor_), dg, tail_of(change), out.h);

  for_each_node(*ordering_, Sweep::backward, [&](auto v) {
    const auto k = v.pivot(k_), j = v.pivot(j_), dk = v.pivot(d_k);
    const auto p = v.panel(factor_), dp = v.panel(change);
    auto y = v.scratch(room), dy = v.scratch(more_room);
    y.setZero();
    dy.setZero();
    below.add_product(v.node, selected_.k.data(), p, y);
    below.add_product(v.node, change.data(), p, dy);
    if (!dp.isZero(0)) below.add_product(v.node, selected_.k.data(), dp, dy);

    using Square = typename decltype(v)::Square;
    const Square dc = v.symmetric(change), h = v.times(j, v.symmetric(factor_));
    const Square n = v.times(p.transpose(), y);
    const Square dn = v.times(dp.transpose(), y) + v.times(p.transpose(), dy);
    const Square h_dg = v.times(h, v.small(dg[v.node.term]));
    const Square dj = -v.times(j, dc, k) - v.times(h_dg, j);
    const Square of_h = v.times(dj, n, j.transpose()), of_k = v.times(dk, n, k);
    v.sum(out.h[v.node.term]) +=
        v.times(j, Square(dc - dn), j.transpose()) - v.times(h_dg, h) - of_h - of_h.transpose();
    v.panel(change) = -dy.lazyProduct(k) - y.lazyProduct(dk);
    v.block(change) = dk + v.times(k, dn, k) + of_k + of_k.transpose();
  });
  return out;
}

}  // namespace kronmix::engine
