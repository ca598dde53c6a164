#pragma once

#include "inference/degrees_of_freedom.h"
#include "prediction/equations.h"

// Kenward and Roger (1997). Phi at the estimates of theta understates the covariance of the fixed
// effects twice over: it is biased, and it ignores the error in theta. With F = V^-1 X Phi,
//
//   adjusted Phi = Phi + 2 sum W_ij F'V_i P V_j F - (1/2) sum W_ij F'V_ij F.
//
// The linear form leaves out the last sum. A Wald statistic on the adjusted Phi is then scaled, and
// given df, so that its first two moments are those of an F distribution.

namespace kronmix::engine {

/// More df than this are the rounding error of a variance that depends on held parameters alone.
inline constexpr double kKnownVarianceDf = 1e13;

/// Those two sums. `directions` is the root of W, and `derivatives` the derivatives of Phi along
/// its columns. Contracting with W first leaves one solve for each direction.
SecondOrderSums kenward_roger_sums(Likelihood& likelihood, Equations& equations,
                                   const Matrix& directions,
                                   const std::vector<Matrix>& derivatives);

/// The adjusted Phi, in the basis where Phi itself is the identity.
Matrix adjusted_covariance(const SecondOrderSums& sums, bool with_curvature);

/// Scales a Wald F of q functions, and gives its df. `covariance_root` is that of their unadjusted
/// covariance, and `derivatives` are its derivatives. With T_d = covariance^-1 * derivative_d, all
/// follows from
///
///   a1 = sum (tr T_d)^2   and   a2 = sum tr(T_d^2).
FTest kenward_roger_test(double wald, const Matrix& covariance_root,
                         const std::vector<Matrix>& derivatives);

}  // namespace kronmix::engine
