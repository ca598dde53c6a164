#pragma once

#include "design/design.h"

namespace kronmix::engine {

/// MINQUE (Rao 1971) solves  sum_j tr(P V_i P V_j) theta_j = y'P V_i P y,  with P at a prior.
///
/// 2 tr(Q_i V Q_j V) for MINQUE's forms Q_i = P V_i P, with P at the prior and V at theta.
/// G must be diagonal, R one variance, and the prior's residual variance 1.
Matrix minque_form_covariance(const Design& design, const Vector& prior, const Vector& theta);

}  // namespace kronmix::engine
