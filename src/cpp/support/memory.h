#pragma once

#include <string>

namespace kronmix::engine {

/// Throws LimitError if `doubles` numbers would take more than half of the machine's memory.
/// The message reads "<what> would need ... GB ... <advice>".
void require_memory(double doubles, const char* what, const char* advice);

}  // namespace kronmix::engine
