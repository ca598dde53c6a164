#pragma once

#include "support/types.h"

// A symmetric matrix, stored as its lower triangle, row by row.

namespace kronmix::engine {

inline Index packed_size(Index size) { return size * (size + 1) / 2; }

inline Matrix unpack(const double* packed, Index size) {
  Matrix matrix(size, size);
  for (Index a = 0; a < size; ++a) {
    for (Index b = 0; b <= a; ++b) matrix(a, b) = matrix(b, a) = *packed++;
  }
  return matrix;
}

inline void pack(const Matrix& matrix, double* packed) {
  for (Index a = 0; a < matrix.rows(); ++a) {
    for (Index b = 0; b <= a; ++b) *packed++ = matrix(a, b);
  }
}

}  // namespace kronmix::engine
