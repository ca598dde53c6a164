#pragma once

#include "solvers/offer.h"

namespace kronmix::engine {

/// For V a sum of Kronecker products of I and J (Searle and Henderson 1979). The projectors of its
/// strata then share their eigenvectors with V:
///
///   V = sum over strata s of lambda_s P_s,   lambda_s = residual + sum of (group size * variance)
///
/// over the terms whose levels stratum s lies within. The data are reduced to D'P_s D for each
/// stratum, so that a step costs nothing that grows with the rows.
extern const SolverKind kBalancedSolver;

}  // namespace kronmix::engine
