#pragma once

#include "support/types.h"

// Copying a table's columns, and learning on the way whether they need a closer look.

namespace kronmix::engine {

/// Returns whether every value is finite.
bool copy_numbers(const double* values, Index rows, double* out);

/// Returns whether no code is missing, which is negative, and each of the `levels` occurs.
template <class Integer>
bool copy_codes(const Integer* codes, Index rows, Index levels, Code* out);

}  // namespace kronmix::engine
