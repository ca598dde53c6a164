#pragma once

#include "linalg/products.h"

// Eliminating effects with covariance G, whose cross-products so far are C, needs
//
//   M = (G^-1 + C)^-1   and   J = (I + C G)^-1.
//
// Both are smooth in G, even where it is singular or indefinite. With G = root * S * root', for a
// diagonal S of signs, and B = (S + root' C root)^-1, they are had without inverting G:
//
//   M = root B root',   J = dual B root',   log det(I + C G) = -log |det B|.

namespace kronmix::engine {

/// One term's G, in that form.
struct SignedRoot {
  /// `scale` is a typical variance. An eigenvalue of 0 becomes 1e-60 of it: V is the same to the
  /// last digit, and J comes out right because every step keeps small entries' relative accuracy.
  SignedRoot(const Matrix& g, double scale);
  /// For G^-1 = 0, as when it is already in C. Then M = C^-1, and the determinant is that of C.
  static SignedRoot flat(Index size);

  Matrix root;
  Matrix dual;  ///< root'^-1 S
  Vector signs;
  Index negative = 0;
};

}  // namespace kronmix::engine
