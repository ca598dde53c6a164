#pragma once

#include "design/design.h"

namespace kronmix::engine {

/// 2 tr(Q_i V Q_j V) for MINQUE's forms Q_i = P V_i P, with P at the prior and V at theta.
/// G must be diagonal, R one variance, and the prior's residual variance 1.
Matrix minque_form_covariance(const Design& design, const Vector& prior, const Vector& theta);

}  // namespace kronmix::engine
