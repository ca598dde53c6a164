#pragma once

#include "design/patterns.h"
#include "linalg/sparse.h"
#include "prediction/known_mean_errors.h"

namespace kronmix::engine {

/// Random effects and residuals from V^-1 itself, for where R has no usable inverse (see
/// GuardedSolver). With f = V^-1 r:
///
///   u = G Z'f,   e = R f,   M = G - G Z'V^-1 Z G.
///
/// V^-1 is held as a sparse matrix, with a dense block for each independent set of rows.
class MarginalForm {
 public:
  /// `data` is D = [Q residual]. V must be positive definite at theta.
  MarginalForm(const Design& design, Vector theta, const Matrix& data);

  /// (G Z'V^-1 D)'
  Matrix effects() const;
  /// R V^-1 D * combinations
  Matrix residuals(const MatrixView& combinations) const;
  /// The diagonal of R V^-1 R.
  Vector residual_variances() const;

  std::unique_ptr<KnownMeanErrors> errors(const Sparse& functions) const;

 private:
  class Errors;

  /// The block diagonal matrix with `block(pattern)` on each of a pattern's sets of rows.
  template <class MakeBlock>
  Sparse by_blocks(MakeBlock block) const;
  Sparse r(const Direction& direction) const;
  Sparse g(const Direction& direction) const;

  const Design& design_;
  Vector theta_;
  std::vector<Pattern> patterns_;
  Sparse z_transposed_, z_, inverse_;
  Matrix solved_;  ///< D'V^-1
};

}  // namespace kronmix::engine
