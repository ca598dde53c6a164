#pragma once

#include "estimation/likelihood.h"
#include "estimation/options.h"
#include "search/search.h"

// Estimators that equate quadratic forms in y to their expectations:  S theta = (y'Q_i y).

namespace kronmix::engine {

/// Throws ModelError unless every parameter is a variance component that the method can estimate.
void require_variance_components(const Design& design, Method method);

/// 1 for the residual variances and 0 for the rest.
Vector default_prior(const Design& design);

/// Throws ModelError if the equations are singular.
Outcome estimate_by_moments(Likelihood& likelihood, const Options& options);

/// S^-1 [2 tr(Q_i V Q_j V)] S^-T, with V at theta.
Matrix moment_covariance(const Likelihood& fitted, const Options& options, const Vector& theta);

/// Negative components become 0, or for a residual variance next to 0.
Vector without_negatives(Vector theta);

}  // namespace kronmix::engine
