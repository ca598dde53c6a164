#pragma once

#include <optional>

#include "design/design.h"

namespace kronmix::engine {

/// The expected information if the random effects and the residuals were observed; nothing if a
/// structure's matrix is singular. A scoring step with it is the EM step for vc, diag and un, and
/// Lange's (1995) EM gradient step for the other structures.
std::optional<Matrix> complete_data_information(const Design& design, const Vector& theta);

}  // namespace kronmix::engine
