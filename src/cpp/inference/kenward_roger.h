#pragma once

#include "inference/equations.h"

namespace kronmix::engine {

/// Kenward and Roger's (1997) adjustment to Phi, in the basis where Phi is the identity.
struct Adjustment {
  /// `directions` is the root of W, and `slopes` the derivatives of Phi along its columns.
  /// Contracting with W first leaves one solve for each direction.
  Adjustment(Likelihood& likelihood, Equations& equations, const Matrix& directions,
             const std::vector<Matrix>& slopes);

  /// The adjusted Phi.
  Matrix covariance(bool with_curvature) const;

  Matrix inflation;  ///< The sum of W_ij (Q_ij - P_i Phi P_j).
  Matrix curvature;  ///< The sum of W_ij R_ij.
};

}  // namespace kronmix::engine
