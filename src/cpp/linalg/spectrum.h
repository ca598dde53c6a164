#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// a = vectors * diag(values) * vectors', with the values in increasing order.
struct Spectrum {
  Vector values;
  Matrix vectors;
};

/// Reads the lower triangle. Throws ModelError if the matrix is not finite.
Spectrum symmetric_spectrum(Matrix a);

/// LAPACK's dsyevd.
using Dsyevd = void(char* job, char* triangle, int* n, double* a, int* lda, double* values,
                    double* work, int* lwork, int* iwork, int* liwork, int* info);

/// Hands large matrices to LAPACK, which is several times faster on them. `find` is called when one
/// first comes up, and may return null.
void use_lapack(Dsyevd* (*find)());

}  // namespace kronmix::engine
