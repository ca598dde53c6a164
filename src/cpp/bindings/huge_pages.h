#pragma once

#include <memory>

// On Linux, large allocations go on huge pages, much as NumPy's do. Otherwise faulting in 4 kB at a
// time takes as long as a large fit's arithmetic. NUMPY_MADVISE_HUGEPAGE=0 turns both off.

namespace kronmix::bindings {

/// Memory of its own for something that outlives a fit, so that it pins no part of the heap and
/// goes back to the system when it is freed. Null where huge pages would be of no use.
std::shared_ptr<void> map_huge_pages(std::size_t bytes);

}  // namespace kronmix::bindings
