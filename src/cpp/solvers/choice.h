#pragma once

#include <map>
#include <string>

#include "solvers/solver.h"

namespace kronmix::engine {

/// The solver that needs the fewest operations, among all for "auto" or else among those of this
/// name. Throws ModelError if none of that name applies.
SolverPtr choose_solver(const Design& design, const std::string& name);

/// The fewest operations of each name that applies, for checking the counts against a clock.
std::map<std::string, double> solver_costs(const Design& design);

}  // namespace kronmix::engine
