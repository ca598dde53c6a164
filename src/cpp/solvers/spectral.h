#pragma once

#include "solvers/offer.h"

namespace kronmix::engine {

/// For V = variance * Z K Z' + residual * I. With Z K Z' = U diag(d) U', found family by family,
/// the rotated data U'D have independent rows, of variance  variance * d_i + residual  (Thompson
/// and Shaw 1990; Kang et al. 2008). A step then costs O(n p^2).
extern const SolverKind kSpectralSolver;

}  // namespace kronmix::engine
