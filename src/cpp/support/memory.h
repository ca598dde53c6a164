#pragma once

#include <string>

namespace kronmix::engine {

/// Throws LimitError if `doubles` numbers would take more than half of the machine's memory.
/// The message reads "<what> would need ... GB ... <advice>".
void require_memory(double doubles, const char* what, const char* advice);

/// Lets the allocator reuse up to 64 MB of freed memory. Otherwise glibc hands a large fit's
/// temporaries back to the system, and faulting their pages in again takes as long as the fit.
void reuse_freed_pages();

}  // namespace kronmix::engine
