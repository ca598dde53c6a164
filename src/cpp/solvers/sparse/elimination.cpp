#include "solvers/sparse/elimination.h"

#include "linalg/short_vectors.h"
#include "solvers/sparse/panels.h"
#include "support/huge_pages.h"
#include "support/interrupt.h"

// Factorization. A node with diagonal block C and panel L below it has the pivot M = (G^-1 + C)^-1
// and J = (I + C G)^-1 of pivot.h. It passes  -L M L'  on to the rows below.
//
// Selected inverse (Takahashi, Fagan and Chin 1973; Misztal and Perez-Enciso 1993). Going back up,
// the part of the inverse among the rows below a node, M_below, is known by the time it is needed.
// With Y = M_below L and N = L'Y, the node's own part follows:
//
//   inverse panel = -Y M,   inverse block = M + M N M,   Omega = J C - J N J'.
//
// Derivative (in the manner of Smith 1995). Both sweeps are differentiated line by line. Forward,
// with dC and dL as the earlier nodes left them:
//
//   dM = J' dG J - M dC M,   and the rows below get  -(dL M + L dM) L' - L M dL'.
//
// Backward, with T = J C:
//
//   dY = dM_below L + M_below dL,   dN = dL'Y + L'dY,   dJ = -J dC M - T dG J,
//   d(inverse panel) = -dY M - Y dM,
//   d(inverse block) = dM + M dN M + dM N M + M N dM,
//   dOmega = J (dC - dN) J' - T dG T - dJ N J' - J N dJ'.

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
      m_(ordering_->pivot_size),
      j_(ordering_->pivot_size),
      tail_(*ordering_) {}

void Elimination::load(const Vector& cross, Vector& storage) const {
  if (storage.size() != ordering_->storage()) storage = large<Vector>(ordering_->storage());
  storage.setZero();
  for (Index k = 0; k < cross.size(); ++k) storage[ordering_->pattern_slots[k]] = cross[k];
}

Eigen::Map<Matrix> Elimination::tail_of(Vector& storage) const {
  return {storage.data() + ordering_->tail_values, ordering_->tail_size(), ordering_->tail_size()};
}

double Elimination::factorize(const Vector& cross, std::vector<SignedRoot> roots) {
  inverted_ = false;
  load(cross, factor_);
  selected_.omega.clear();
  bool indefinite = false;
  for (const SignedRoot& each : roots) {
    selected_.omega.push_back(each.root);  // for its shape
    indefinite |= each.negative > 0;
  }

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
    v.pivot(m_) = v.times(root, b);
    v.pivot(j_) = v.times(v.small(own.dual), b);
    auto scaled = v.scratch(room);
    scaled = v.panel(factor_).lazyProduct(v.pivot(m_));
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
      const double* m = m_.data() + node.pivot;
      for (Index c = 0; c < width; ++c, out += height) {
        for (Index i = 0; i < height; ++i) out[i] = m[c * width] * in[i];
        for (Index r = 1; r < width; ++r)
          add_scaled(out, m[c * width + r], in + r * height, height);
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
  Vector& inverse = selected_.m;
  if (inverse.size() == 0) inverse = large<Vector>(ordering_->storage());
  selected_.omega = zeros_like(selected_.omega);
  tail_.invert(tail_of(factor_), tail_of(inverse), selected_.omega);

  Neighbourhood below(*ordering_);
  Vector room(ordering_->largest_panel);
  for_each_node(*ordering_, Sweep::backward, [&](auto v) {
    const auto m = v.pivot(m_), j = v.pivot(j_);
    auto y = v.scratch(room);
    y.setZero();
    below.add_product(v.node, inverse.data(), v.panel(factor_), y);
    const auto n = v.times(v.panel(factor_).transpose(), y);
    v.panel(inverse) = -y.lazyProduct(m);
    v.block(inverse) = m + v.times(m, n, m);
    v.sum(selected_.omega[v.node.term]) +=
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
  Vector& change = out.m;
  load(d_cross, change);
  Vector d_m(m_.size()), room(ordering_->largest_panel), more_room(room.size());
  Neighbourhood below(*ordering_);

  for_each_node(*ordering_, Sweep::forward, [&](auto v) {
    const auto m = v.pivot(m_), j = v.pivot(j_);
    const auto panel = v.panel(factor_), d_panel = v.panel(change);
    v.pivot(d_m) =
        v.times(j.transpose(), v.small(dg[v.node.term]), j) - v.times(m, v.symmetric(change), m);
    auto scaled = v.scratch(room);
    scaled = d_panel.lazyProduct(m) + panel.lazyProduct(v.pivot(d_m));
    if (!scaled.isZero(0)) below.subtract_outer(v.node, change.data(), scaled, panel);
    scaled = panel.lazyProduct(m);
    if (!d_panel.isZero(0)) below.subtract_outer(v.node, change.data(), scaled, d_panel);
  });
  mirror_lower(tail_of(change));
  tail_.differentiate(tail_of(factor_), dg, tail_of(change), out.omega);

  for_each_node(*ordering_, Sweep::backward, [&](auto v) {
    const auto m = v.pivot(m_), j = v.pivot(j_), dm = v.pivot(d_m);
    const auto panel = v.panel(factor_), d_panel = v.panel(change);
    auto y = v.scratch(room), dy = v.scratch(more_room);
    y.setZero();
    dy.setZero();
    below.add_product(v.node, selected_.m.data(), panel, y);
    below.add_product(v.node, change.data(), panel, dy);
    if (!d_panel.isZero(0)) below.add_product(v.node, selected_.m.data(), d_panel, dy);

    using Square = typename decltype(v)::Square;
    const Square dc = v.symmetric(change), t = v.times(j, v.symmetric(factor_));
    const Square n = v.times(panel.transpose(), y);
    const Square dn = v.times(d_panel.transpose(), y) + v.times(panel.transpose(), dy);
    const Square t_dg = v.times(t, v.small(dg[v.node.term]));
    const Square dj = -v.times(j, dc, m) - v.times(t_dg, j);
    const Square of_omega = v.times(dj, n, j.transpose()), of_m = v.times(dm, n, m);
    v.sum(out.omega[v.node.term]) += v.times(j, Square(dc - dn), j.transpose()) - v.times(t_dg, t) -
                                     of_omega - of_omega.transpose();
    v.panel(change) = -dy.lazyProduct(m) - y.lazyProduct(dm);
    v.block(change) = dm + v.times(m, dn, m) + of_m + of_m.transpose();
  });
  return out;
}

}  // namespace kronmix::engine
