#include "linalg/generalized_inverse.h"

#include <Eigen/SVD>
#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/cholesky.h"
#include "linalg/echelon.h"

namespace kronmix::engine {

double rounding_tolerance(Index rows, Index columns) {
  return 4 * static_cast<double>(std::max(rows, columns)) * std::numeric_limits<double>::epsilon();
}

Matrix pseudo_inverse(const Matrix& a, double tolerance) {
  require(a.allFinite(), "the matrix must be finite");
  if (a.isZero(0)) return Matrix::Zero(a.cols(), a.rows());
  // Padded to a square, the SVD needs no QR decomposition, which is slow to compile.
  const Index size = std::max(a.rows(), a.cols());
  Matrix padded = Matrix::Zero(size, size);
  padded.topLeftCorner(a.rows(), a.cols()) = a;
  const Eigen::JacobiSVD<Matrix, Eigen::NoQRPreconditioner> svd(
      padded, Eigen::ComputeFullU | Eigen::ComputeFullV);
  const Vector& values = svd.singularValues();
  const Index rank = (values.array() > tolerance * values[0]).count();
  const Matrix scaled =
      svd.matrixV().topLeftCorner(a.cols(), rank) * values.head(rank).cwiseInverse().asDiagonal();
  return outer(scaled, svd.matrixU().topLeftCorner(a.rows(), rank));
}

Matrix g2_inverse(const Matrix& a, double tolerance) {
  constexpr const char* kNeeded =
      "the g2 inverse needs a symmetric positive semidefinite matrix, such as X'X; "
      "pinv takes any matrix";
  require(a.rows() == a.cols() && a.allFinite() && (a.diagonal().array() >= 0).all(), kNeeded);
  const Echelon echelon = echelon_of_gram(a, tolerance * a.diagonal());
  const Vector lengths = a.diagonal().cwiseSqrt();
  const Matrix allowed = 2 * std::sqrt(std::max(tolerance, 1e-14)) * outer(lengths, lengths);
  require(((gram(echelon.rows) - a).array().abs() <= allowed.array()).all(), kNeeded);

  Matrix kept = echelon.rows.transpose()(echelon.pivots, Eigen::seqN(0, echelon.rows.rows()));
  invert_from_root(kept);
  mirror_lower(kept);
  Matrix inverse = Matrix::Zero(a.rows(), a.cols());
  inverse(echelon.pivots, echelon.pivots) = kept;
  return inverse;
}

}  // namespace kronmix::engine
