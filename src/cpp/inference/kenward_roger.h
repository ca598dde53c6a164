#pragma once

#include "inference/equations.h"

namespace kronmix::engine {

/// `directions` is the root of W, and `slopes` the derivatives of Phi along its columns.
/// Contracting with W first leaves one solve for each direction.
KenwardRogerSums kenward_roger_sums(Likelihood& likelihood, Equations& equations,
                                    const Matrix& directions, const std::vector<Matrix>& slopes);

/// Phi with Kenward and Roger's adjustment, in the basis where Phi itself is the identity.
Matrix adjusted_covariance(const KenwardRogerSums& sums, bool with_curvature);

}  // namespace kronmix::engine
