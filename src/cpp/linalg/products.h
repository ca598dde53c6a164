#pragma once

#include "support/types.h"

// Dense products. They live here so that Eigen's kernels are compiled once, small products skip
// those kernels' set-up, and large ones can be interrupted.

namespace kronmix::engine {

using MatrixRef = Eigen::Ref<Matrix>;

/// out += scale * a * b
void add_product(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b);
/// out += scale * a' * b
void add_inner(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b);
/// out += scale * a * b'
void add_outer(MatrixRef out, double scale, const MatrixView& a, const MatrixView& b);
/// The lower triangle of out += scale * a' * a
void add_gram(MatrixRef out, double scale, const MatrixView& a);
/// The lower triangle of out += scale * a * a'
void add_square(MatrixRef out, double scale, const MatrixView& a);

Matrix product(const MatrixView& a, const MatrixView& b);  ///< a * b
Matrix inner(const MatrixView& a, const MatrixView& b);    ///< a' * b
Matrix outer(const MatrixView& a, const MatrixView& b);    ///< a * b'
Matrix gram(const MatrixView& a);                          ///< a' * a
Matrix square(const MatrixView& a);                        ///< a * a'
/// basis' * middle * basis
Matrix congruence(const MatrixView& basis, const MatrixView& middle);

/// a' * b, at half the cost, when it is known to be symmetric.
Matrix symmetric_inner(const MatrixView& a, const MatrixView& b);

/// The dot product of each row of a with the same row of b.
Vector row_dots(const MatrixView& a, const MatrixView& b);

/// Weights between 1 and 2 with no simple relation among them. A combination of columns with these
/// lies in a subspace only if every column does, barring an accident.
inline Vector generic_weights(Index count) {
  return Vector::NullaryExpr(count, [](Index j) { return 1.5 + std::sin(std::pow(j + 1, 2)) / 2; });
}

/// Copies the lower triangle over the upper.
void mirror_lower(MatrixRef a);

/// The sum of the elementwise product, tr(a' * b).
template <class A, class B>
double dot(const Eigen::MatrixBase<A>& a, const Eigen::MatrixBase<B>& b) {
  return a.cwiseProduct(b).sum();
}

/// The same numbers, in column order, with another shape.
inline Eigen::Map<const Matrix> with_columns(const Matrix& a, Index columns) {
  return {a.data(), columns == 0 ? 0 : a.size() / columns, columns};
}

}  // namespace kronmix::engine
