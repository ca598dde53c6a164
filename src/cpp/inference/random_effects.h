#pragma once

#include "inference/inference.h"

// Questions about the random effects. Each column of `functions` is over every column of X and then
// the effects, by term, level and covariate. Its fixed part is estimable.

namespace kronmix::engine {

Vector random_effects(Inference& inference);

/// Standard errors are those of the prediction errors, and allow for estimating the fixed effects.
Estimates predict(Inference& inference, const Sparse& functions, DfMethod method);

/// Here each function is a row. Rows no wider than X are a test of the fixed effects alone.
FTest test_effects(Inference& inference, const MatrixView& rows, const VectorView& rhs,
                   DfMethod method);

}  // namespace kronmix::engine
