#pragma once

#include <string>
#include <string_view>
#include <variant>

#include "support/types.h"

// Python's own formatting is slow enough to show in the time of a genome scan.

namespace kronmix::engine {

/// A borrowed column of a table.
using TextColumn = std::variant<const double*, const std::int64_t*, std::vector<std::string_view>>;

/// A line for each row. A float is the shortest text that reads back as it, and NaN is "NA".
std::string format_rows(const std::vector<TextColumn>& columns, Index rows, char separator);

}  // namespace kronmix::engine
