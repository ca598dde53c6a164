#include "solvers/sparse/pivot.h"

#include "linalg/spectrum.h"

namespace kronmix::engine {

SignedRoot::SignedRoot(const Matrix& g, double scale) : signs(Vector::Ones(g.rows())) {
  // A diagonal G may hold variances in unlike units, and must not be rounded against its largest.
  const bool diagonal = g.isDiagonal(0);
  const Spectrum spectrum = diagonal ? Spectrum{g.diagonal(), Matrix::Identity(g.rows(), g.rows())}
                                     : symmetric_spectrum(g);
  const double rounding = diagonal ? 0 : 1e-14 * spectrum.values.cwiseAbs().maxCoeff();
  Vector lengths(g.rows());
  for (Index j = 0; j < g.rows(); ++j) {
    const double value =
        std::abs(spectrum.values[j]) <= rounding ? 1e-60 * scale : spectrum.values[j];
    if (value < 0) signs[j] = -1;
    lengths[j] = std::sqrt(std::abs(value));
  }
  negative = (signs.array() < 0).count();
  root = spectrum.vectors * lengths.asDiagonal();
  dual = spectrum.vectors * signs.cwiseQuotient(lengths).asDiagonal();
}

SignedRoot SignedRoot::flat(Index size) {
  SignedRoot flat(Matrix::Identity(size, size), 1);
  flat.signs.setZero();
  flat.dual.setZero();
  return flat;
}

}  // namespace kronmix::engine
