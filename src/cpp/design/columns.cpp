#include "design/columns.h"

#include <algorithm>
#include <cmath>

namespace kronmix::engine {

bool copy_numbers(const double* values, Index rows, double* out) {
  Index finite = 0;
  for (Index i = 0; i < rows; ++i) {
    out[i] = values[i];
    finite += std::abs(values[i]) < kInfinity;
  }
  return finite == rows;
}

template <class Integer>
bool copy_codes(const Integer* codes, Index rows, Index levels, Code* out) {
  std::uint32_t largest = 0;  // a negative code wraps round to a large one
  for (Index i = 0; i < rows; ++i) {
    out[i] = codes[i];
    largest = std::max(largest, static_cast<std::uint32_t>(out[i]));
  }
  if (levels > rows || largest + Index{1} != levels) return false;
  std::vector<char> seen(levels);
  char* const mark = seen.data();
  for (Index i = 0; i < rows; ++i) mark[out[i]] = 1;
  return std::count(seen.begin(), seen.end(), 0) == 0;
}

template bool copy_codes(const std::int8_t*, Index, Index, Code*);
template bool copy_codes(const std::int16_t*, Index, Index, Code*);
template bool copy_codes(const std::int32_t*, Index, Index, Code*);

}  // namespace kronmix::engine
