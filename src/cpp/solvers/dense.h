#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// Forms V and follows the definitions. It fits any model in O(n^3), and is the oracle that the
/// other solvers are tested against. Throws LimitError if its matrices would not fit in memory.
SolverPtr make_dense_solver(const Design& design);

}  // namespace kronmix::engine
