#pragma once

#include "linalg/products.h"

// Rank-revealing triangular factors that keep the columns in their order, as a sweep does.

namespace kronmix::engine {

/// Cross-products cannot tell a smaller share of a column's squared length from zero.
inline constexpr double kVanishedPivot = 1e-10;
/// Nor can they tell this share of the squared lengths of the columns that it is a combination of.
inline constexpr double kPivotRounding = 1e-12;

/// rows' * rows = a' * a, with a row for each column of `a` that is independent of earlier ones.
struct Echelon {
  Matrix rows;
  std::vector<Index> pivots;  ///< The independent columns.
};

/// From the lower triangle of a' * a. Column j is dropped if its pivot is at most negligible[j].
Echelon echelon_of_gram(Matrix gram, const Vector& negligible);

/// From `a` itself, by modified Gram-Schmidt, which loses no digits to squaring. Column j is
/// dropped if the length of what remains of it is at most negligible[j]. The first columns of `a`
/// are overwritten with the matching basis, orthonormal to about the condition number times
/// epsilon.
Echelon echelon_of_columns(MatrixRef a, const Vector& negligible);

}  // namespace kronmix::engine
