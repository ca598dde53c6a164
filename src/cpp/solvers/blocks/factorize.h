#pragma once

#include "design/patterns.h"
#include "solvers/blocks/block.h"

namespace kronmix::engine {

/// The covariance of each pattern (V, or R alone), in the cheapest form that it allows. Empty if
/// one of them is not positive definite.
std::vector<BlockPtr> factorize_patterns(const Design& design, const std::vector<Pattern>& patterns,
                                         const Vector& theta, bool with_random);

}  // namespace kronmix::engine
