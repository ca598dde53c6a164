#pragma once

#include "design/design.h"
#include "search/space.h"

namespace kronmix::engine {

/// The values that a design's theta may take.
///
/// `typical` is a starting theta, and a variance of R stays above `least_residual` times its value
/// there. Unless `bounded`, a G that is linear in its parameters need only leave V positive
/// definite.
Space parameter_space(const Design& design, const Vector& typical, bool bounded,
                      double least_residual);

}  // namespace kronmix::engine
