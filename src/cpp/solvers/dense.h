#pragma once

#include "solvers/offer.h"

namespace kronmix::engine {

/// Forms V and its derivatives in full, and follows the definitions of `Sums` to the letter. It is
/// the oracle that every other solver is tested against, and runs only when asked for.
extern const SolverKind kDenseSolver;

}  // namespace kronmix::engine
