#pragma once

#include "solvers/offer.h"

namespace kronmix::engine {

/// The `block` solver for one grouping of the rows and R = residual * I: the model of Laird and
/// Ware (1982), reduced as by Lindstrom and Bates (1988).
///
/// With Z_s = (orthonormal) * T_s for subject s, only q combinations of its rows depend on G. They
/// have covariance
///
///   T_s G T_s' + residual * I,
///
/// and all the rest pool into one stratum. The q x q arithmetic runs on arrays across subjects, so
/// that it fills the vector registers.
extern const SolverKind kSubjectsSolver;

}  // namespace kronmix::engine
