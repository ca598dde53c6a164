#pragma once

#include "design/design.h"

namespace kronmix::engine {

/// L^-1 * residuals, where V = L L' and L is lower triangular in the order of the rows. That is
/// each residual less its prediction from the rows before, over that error's standard deviation.
/// A long block of rows gets these innovations from a Kalman filter on the random effects, or from
/// the neighbours in a Markov series, without forming V (Schweppe 1965).
Vector scaled_residuals(const Design& design, const Vector& theta, const Vector& residuals);

}  // namespace kronmix::engine
