#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// The Moore-Penrose inverse. Singular values up to `tolerance` times the largest count as zero.
Matrix pseudo_inverse(const Matrix& a, double tolerance);

/// The tolerance that allows for rounding in a matrix of this shape.
double rounding_tolerance(Index rows, Index columns);

/// The reflexive inverse that sweeping `a` in order gives (Goodnight 1979): a pivot that has fallen
/// to `tolerance` times its starting value leaves a zero row and column. Throws
/// std::invalid_argument unless `a` is symmetric and positive semidefinite.
Matrix g2_inverse(const Matrix& a, double tolerance);

}  // namespace kronmix::engine
