#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// The `block` solver for one grouping of the rows and R = residual * I; null for any other design.
///
/// With Z_s = (orthonormal) * T_s for subject s, only q combinations of its rows depend on G. They
/// have covariance T_s G T_s' + residual * I, and all the rest pool into one stratum. The q x q
/// arithmetic runs on arrays across subjects, so that it fills the vector registers.
SolverPtr make_subjects_solver(const Design& design);

}  // namespace kronmix::engine
