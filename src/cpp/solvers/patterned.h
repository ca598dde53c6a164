#pragma once

#include "design/patterns.h"
#include "solvers/solver.h"

namespace kronmix::engine {

/// The `block` solver for any R. Blocks with the same covariance share one factorization, and their
/// data are compressed into a few replicates with the same cross-products, so that a step's cost
/// does not grow with their number.
SolverPtr make_patterned_solver(const Design& design, const Partition& blocks);

}  // namespace kronmix::engine
