#include "linalg/spectrum.h"

#include <Eigen/Eigenvalues>
#include <atomic>

#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

constexpr Index kLapackFrom = 150, kLapackUpTo = 32'000;  // its workspace is counted in an int
std::atomic<Dsyevd* (*)()> find_dsyevd{nullptr};

Spectrum two_by_two(const Matrix& a) {
  Eigen::JacobiRotation<double> rotation;
  rotation.makeJacobi(a(0, 0), a(1, 0), a(1, 1));
  const double c = rotation.c(), s = rotation.s(), shift = s / c * a(1, 0);
  Spectrum out{Vector(2), Matrix(2, 2)};
  out.values << a(0, 0) - shift, a(1, 1) + shift;
  out.vectors << c, s, -s, c;
  if (out.values[0] > out.values[1]) {
    out.values.reverseInPlace();
    out.vectors.col(0).swap(out.vectors.col(1));
  }
  return out;
}

bool by_lapack(Dsyevd* dsyevd, Spectrum& out) {
  char job = 'V', triangle = 'L';
  int n = static_cast<int>(out.vectors.rows()), info = 0;
  int doubles = 1 + 70 * n + 2 * n * n, integers = 3 + 5 * n;
  Vector work(doubles);
  std::vector<int> integer_work(integers);
  out.values.resize(n);
  dsyevd(&job, &triangle, &n, out.vectors.data(), &n, out.values.data(), work.data(), &doubles,
         integer_work.data(), &integers, &info);
  return info == 0;
}

}  // namespace

Spectrum symmetric_spectrum(Matrix a) {
  const Index size = a.rows();
  if (a.allFinite()) {
    if (size <= 1) return {a.diagonal(), Matrix::Ones(size, size)};
    if (size == 2) return two_by_two(a);
    const auto find = size >= kLapackFrom && size <= kLapackUpTo ? find_dsyevd.load() : nullptr;
    if (Dsyevd* dsyevd = find ? find() : nullptr) {
      Spectrum out{Vector(), std::move(a)};
      if (by_lapack(dsyevd, out)) return out;
    } else {
      const Eigen::SelfAdjointEigenSolver<Matrix> solver(a);
      if (solver.info() == Eigen::Success) return {solver.eigenvalues(), solver.eigenvectors()};
    }
  }
  throw ModelError("a matrix overflowed during the fit. Rescale very large or very small columns.");
}

void use_lapack(Dsyevd* (*find)()) { find_dsyevd = find; }

}  // namespace kronmix::engine
