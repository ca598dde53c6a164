#pragma once

#include <string>

#include "solvers/solver.h"

namespace kronmix::engine {

/// The solver of this name, or for "auto" the quickest that fits the design.
/// Throws ModelError if the named one does not fit it.
SolverPtr choose_solver(const Design& design, const std::string& name);

}  // namespace kronmix::engine
