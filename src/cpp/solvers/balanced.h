#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// For V a sum of Kronecker products of I and J; null otherwise. The data are reduced to each
/// stratum's cross-products, so that a step costs nothing that grows with the rows.
SolverPtr make_balanced_solver(const Design& design);

}  // namespace kronmix::engine
