#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// Whether V = variance * K + residual * I, for one matrix K.
bool has_one_spectrum(const Design& design);

/// Whether the eigendecomposition would repay its cost.
bool spectrum_pays(const Design& design);

/// Rotates the data by the eigenvectors of K, family by family. A step then costs O(n p^2).
SolverPtr make_spectral_solver(const Design& design);

}  // namespace kronmix::engine
