#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// The keys  outer * n_inner + inner  that occur, in increasing order. Writes each row's rank among
/// them to `ranks`. A null `outer` is all 0. Throws std::invalid_argument for a code out of range.
std::vector<Index> observed_cells(const Code* outer, Index n_outer, const Code* inner,
                                  Index n_inner, Index rows, Code* ranks);

}  // namespace kronmix::engine
