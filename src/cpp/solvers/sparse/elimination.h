#pragma once

#include "solvers/sparse/tail.h"

namespace kronmix::engine {

/// A block Cholesky factorization of G^-1 + C, for C = Z'R^-1 Z, that never inverts G (see
/// pivot.omega). Below, M is the inverse of that matrix and Omega = Z'V^-1 Z.
class Elimination {
 public:
  /// The part of M that the factor has room for, and Omega summed over each term's latent levels.
  struct Selected {
    Vector m;  ///< See Ordering::slot.
    std::vector<Matrix> omega;
  };

  explicit Elimination(std::shared_ptr<const Ordering> ordering);

  const Ordering& ordering() const { return *ordering_; }
  const std::shared_ptr<const Ordering>& shared_ordering() const { return ordering_; }

  /// `cross` holds C on its pattern. Returns log det V - log det R, which is not finite unless V is
  /// positive definite. `roots` has each term's G.
  double factorize(const Vector& cross, std::vector<SignedRoot> roots);

  /// b * M
  Matrix solve(Matrix b) const;

  /// By Takahashi's recurrence, at about twice the cost of the factorization.
  const Selected& invert();

  /// The derivative of `invert()` as C and G move. An empty `d_cross` is zero.
  Selected differentiate(const Vector& d_cross, const std::vector<Matrix>& dg);

  /// Stored values, on the pattern of C.
  Vector on_pattern(const Vector& storage) const { return storage(ordering_->pattern_slots); }

 private:
  /// Forward or back substitution through the sparse nodes.
  template <class Height>
  void substitute(Matrix& b, Height height, bool forward) const;
  void load(const Vector& cross, Vector& storage) const;
  Eigen::Map<Matrix> tail_of(Vector& storage) const;

  std::shared_ptr<const Ordering> ordering_;
  Vector factor_;  ///< Each node's cross-products with itself and later nodes, as it is eliminated.
  Vector m_, j_;   ///< Each sparse node's pivot.
  Tail tail_;
  Selected selected_;
  bool inverted_ = false;
};

}  // namespace kronmix::engine
