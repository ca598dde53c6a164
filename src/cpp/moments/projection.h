#pragma once

#include "moments/effect_space.h"

namespace kronmix::engine {

/// An orthogonal projector on the rows:  U basis * middle * basis' U'.
struct Projection {
  Sparse basis;
  Matrix middle;  ///< Empty if the basis is orthonormal.
  Index rank = 0;

  /// Onto the span of U columns * mix, for mix = [I; tail]. A column is dropped if what remains of
  /// its squared length is at most `negligible`.
  static Projection onto(const EffectSpace& space, Sparse columns, const Matrix& tail,
                         const Vector& negligible);

  /// y' this y, given U'y.
  double squares(const Vector& sums) const;
  /// The squared length of the projection of each column of U.
  Vector captured(const EffectSpace& space) const;
};

/// V, which takes U b to U (variances * C b + residual * b).
struct SpanCovariance {
  const EffectSpace& space;
  Vector variances;  ///< Of each column of U; 0 for Q.
  double residual;

  Sparse times(const Sparse& coefficients) const;

  /// tr(a V b V), where null stands for the projector on the whole space, of this rank.
  double trace(const Projection* a, const Projection* b, Index whole_rank) const;
};

}  // namespace kronmix::engine
