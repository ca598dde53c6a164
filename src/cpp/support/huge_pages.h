#pragma once

#include <memory>

#include "support/types.h"

// Faulting in a fresh buffer 4 kB at a time can take as long as the arithmetic on it. On Linux, the
// few buffers that are as large as the data ask for pages of 2 MB, much as NumPy's arrays do.
// NUMPY_MADVISE_HUGEPAGE=0 turns both off. Elsewhere these are ordinary allocations.

namespace kronmix::engine {

/// Asks for huge pages under memory that has not been written to yet.
void advise_huge_pages(void* start, std::size_t bytes);

/// An uninitialized Eigen matrix or vector, with that advice.
template <class Dense>
Dense large(Index rows, Index columns = 1) {
  Dense out(rows, columns);
  advise_huge_pages(out.data(), sizeof(typename Dense::Scalar) * out.size());
  return out;
}

/// Memory of its own for something that outlives a fit, so that it pins no part of the heap and
/// goes back to the system when it is freed. Null where huge pages would be of no use.
std::shared_ptr<void> map_huge_pages(std::size_t bytes);

}  // namespace kronmix::engine
