#pragma once

#include "linalg/products.h"

// The one way out to BLAS and LAPACK. The functions of products.h, cholesky.h and spectrum.h hand
// their large pieces to it, and do the rest, or everything if there is no library, with Eigen.
// Python lends SciPy's, which brings threads and each processor's best instructions.

namespace kronmix::engine {

/// Fortran's routines, with 32-bit integers.
struct LapackRoutines {
  void (*dgemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*,
                double*, int*);
  void (*dsyrk)(char*, char*, int*, int*, double*, double*, int*, double*, double*, int*);
  void (*dtrsm)(char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*);
  void (*dpotrf)(char*, int*, double*, int*, int*);
  void (*dpotri)(char*, int*, double*, int*, int*);
  void (*dsyevd)(char*, char*, int*, double*, int*, double*, double*, int*, int*, int*, int*);
};

/// Those routines on Eigen's types. Symmetric and triangular matrices are in the lower triangle.
class Lapack {
 public:
  /// Call once, before any other thread is at work.
  static void lend(const LapackRoutines& routines);

  /// The library, if there is one and a job of so many multiplications repays the call. A job
  /// that would keep Ctrl-C waiting is also refused, for the caller to split.
  static const Lapack* for_job(double operations);
  /// The library, if there is one that can take a matrix of this size whole.
  static const Lapack* for_spectrum(Index size);

  /// out += scale * a * b, with either transposed.
  void add_product(MatrixRef out, double scale, const MatrixView& a, bool transpose_a,
                   const MatrixView& b, bool transpose_b) const;
  /// out += scale * a * a', or a' * a.
  void add_square(MatrixRef out, double scale, const MatrixView& a, bool transpose) const;
  /// b = root^-1 * b, with the root transposed or not; or, `on_right`, b times that inverse.
  void solve(const MatrixView& root, MatrixRef b, bool transpose, bool on_right) const;
  /// These are as in cholesky.h.
  bool cholesky(MatrixRef a) const;
  void invert_from_root(MatrixRef root) const;
  /// Overwrites `a` with its eigenvectors. False if the iteration failed.
  bool spectrum(Matrix& a, Vector& values) const;

 private:
  LapackRoutines routines_{};
};

/// While one exists, this thread's products and factors are Eigen's. Work that is itself spread
/// over threads needs that, or the library's threads would multiply with its own.
class SingleThreadedKernels {
 public:
  SingleThreadedKernels();
  ~SingleThreadedKernels();
  SingleThreadedKernels(const SingleThreadedKernels&) = delete;
};

}  // namespace kronmix::engine
