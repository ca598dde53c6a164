#pragma once

#include "inference/inference.h"

namespace kronmix::engine {

enum class ResidualKind { marginal, conditional, scaled, pearson, studentized };

ResidualKind parse_residual_kind(const std::string& name);

/// A studentized residual is NaN in a row that the model must fit exactly.
Vector residuals(Inference& inference, ResidualKind kind);

/// X beta, plus Z u if `with_random`.
Vector fitted(Inference& inference, bool with_random);

/// Kruskal's condition: V maps the span of X into itself, so that least squares is already the best
/// linear unbiased estimator.
bool ols_is_gls(Inference& inference);

}  // namespace kronmix::engine
