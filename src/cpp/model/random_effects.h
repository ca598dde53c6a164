#pragma once

#include "inference/degrees_of_freedom.h"
#include "model/fit.h"

// Questions about the random effects. Each column of `functions` is over every column of X and then
// the effects, by term, level and covariate. Its fixed part is estimable.

namespace kronmix::engine {

Vector random_effects(Fit& fit);

/// Standard errors are those of the prediction errors, and allow for estimating the fixed effects.
Estimates predict(Fit& fit, const Sparse& functions, DfMethod method);

FTest test_predictions(Fit& fit, const Sparse& functions, const VectorView& rhs, DfMethod method);

}  // namespace kronmix::engine
