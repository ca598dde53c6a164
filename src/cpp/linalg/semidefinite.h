#pragma once

#include "linalg/sparse.h"

namespace kronmix::engine {

/// A rank-revealing Cholesky factorization of a sparse matrix a'a, in the order of its columns.
/// A column that depends on earlier ones is dropped, as in a sweep.
class SemidefiniteCholesky {
 public:
  /// `gram` is a'a in full.
  /// A pivot is 0 if it has vanished beside its own diagonal element, or is within its `rounding`.
  SemidefiniteCholesky(const Sparse& gram, const Vector& rounding);

  Index rank() const { return length(pivots_); }

  /// L^-1 b on the kept rows of b. For b = a'y these are y's coordinates in an orthonormal basis.
  Sparse forward(const Sparse& b) const;
  /// L'^-1 x, with zeros for the dropped columns: the coefficients on a of such coordinates.
  Sparse backward(const Sparse& x) const;
  /// A basis of the combinations of columns that vanish, one for each that was dropped.
  Sparse null_space() const;

 private:
  std::vector<Code> pivots_, dropped_;
  Sparse select_;         ///< Takes the kept rows.
  Sparse lower_, upper_;  ///< L on those rows, and its transpose.
  Sparse of_dropped_;     ///< The other rows of L, as columns.
};

}  // namespace kronmix::engine
