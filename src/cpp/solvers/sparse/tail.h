#pragma once

#include "linalg/cholesky.h"
#include "solvers/sparse/ordering.h"
#include "solvers/sparse/pivot.h"

namespace kronmix::engine {

/// The effects that are eliminated together, as one dense pivot (see pivot.omega).
///
/// `cross` is always their cross-products after the sparse nodes have gone, in full. `by_term`
/// receives, for each term, the sum of its diagonal blocks of Omega = J C, which is Z'V^-1 Z.
class Tail {
 public:
  explicit Tail(const Ordering& ordering) : ordering_(&ordering) {}

  /// The inertia of S + root' C root, less that of S. Not finite if V cannot be definite.
  Inertia factorize(const MatrixView& cross, std::vector<SignedRoot> roots, bool indefinite);

  /// b = b * M
  void solve(Matrix& b) const;

  /// Writes M.
  void invert(const MatrixView& cross, MatrixRef m, std::vector<Matrix>& by_term);

  /// The derivatives of what `invert` gives. `change` comes in as that of `cross`, and leaves as
  /// that of M.
  void differentiate(const MatrixView& cross, const std::vector<Matrix>& dg, MatrixRef change,
                     std::vector<Matrix>& by_term);

 private:
  /// A block diagonal matrix with one block for each term, repeated for each of its nodes.
  using ByTerm = std::vector<Matrix>;
  ByTerm blocks_of(Matrix SignedRoot::* member, bool transpose) const;
  /// a * blocks
  Matrix times(const MatrixView& a, const ByTerm& blocks) const;
  /// out = left' * a * right. `out` may be `a`.
  void transform(const ByTerm& left, const MatrixView& a, const ByTerm& right, MatrixRef out) const;
  /// by_term += scale * (the diagonal blocks of a' * b)
  void add_diagonal_blocks(double scale, const MatrixView& a, const MatrixView& b,
                           ByTerm& by_term) const;
  template <class Visit>
  void for_each_node(Visit visit) const;

  const Ordering* ordering_;
  std::vector<SignedRoot> roots_;
  Matrix root_;  ///< Of B^-1, if that is positive definite.
  Matrix b_;
  bool inverted_ = false;  ///< Whether `b_` is there.
  Matrix omega_;           ///< Only formed for `differentiate`.
};

}  // namespace kronmix::engine
