#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// Calls `visit(i)` for each i in [0, count), walking four distant stretches at once. Sorted data
/// add to one place many times running, and each addition would otherwise wait for the last.
template <class Visit>
inline void interleave(Index count, Visit visit) {
  const Index quarter = count / 4;
  for (Index i = 0; i < quarter; ++i) {
    visit(i);
    visit(i + quarter);
    visit(i + 2 * quarter);
    visit(i + 3 * quarter);
  }
  for (Index i = 4 * quarter; i < count; ++i) visit(i);
}

/// out[where(i)] += amount(i) for each i in [0, count).
template <class Where, class Amount>
inline void scatter(double* out, Index count, Where where, Amount amount) {
  interleave(count, [&](Index i) { out[where(i)] += amount(i); });
}

/// A column of numbers, where null stands for a column of ones.
inline double value_at(const double* column, Index row) { return column ? column[row] : 1; }

/// The sum of a * b over the rows of each level.
inline Vector level_products(const Code* levels, Index rows, Index n_levels, const double* a,
                             const double* b) {
  Vector sums = Vector::Zero(n_levels);
  const auto level = [&](Index i) { return levels[i]; };
  if (a && b) {
    scatter(sums.data(), rows, level, [&](Index i) { return a[i] * b[i]; });
  } else if (const double* only = a ? a : b) {
    scatter(sums.data(), rows, level, [&](Index i) { return only[i]; });
  } else {
    scatter(sums.data(), rows, level, [](Index) { return 1.0; });
  }
  return sums;
}

}  // namespace kronmix::engine
