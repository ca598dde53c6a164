#pragma once

#include "moments/projection.h"

namespace kronmix::engine {

/// The projector of the type 3 sum of squares of a term that others contain.
///
/// Its hypothesis is the estimable functions that are 0 on `unrelated` and, on `containing`, as
/// short as they can be. Those coefficients are the term's own pattern on the containing columns,
/// less its projection on the combinations of them that `unrelated` spans.
Projection type3_projection(const EffectSpace& space, const Sparse& term,
                            std::vector<Sparse> containing, const std::vector<Sparse>& unrelated);

}  // namespace kronmix::engine
