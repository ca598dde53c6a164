#pragma once

#include "inference/inference.h"

// Questions about the fixed effects. Each row of `functions` is estimable, over every column of X.

namespace kronmix::engine {

/// A root of Phi, adjusted if the method calls for it.
Matrix covariance_root(Inference& inference, DfMethod method);

/// Of the coefficients themselves, or of some functions. Neither needs the work that df take.
Vector standard_errors(Inference& inference, DfMethod method);
Vector standard_errors(Inference& inference, const MatrixView& functions, DfMethod method);

Estimates estimate_fixed(Inference& inference, const MatrixView& functions, DfMethod method);

FTest test_fixed(Inference& inference, const MatrixView& functions, const VectorView& rhs,
                 DfMethod method);

}  // namespace kronmix::engine
