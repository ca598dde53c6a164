#include "solvers/diagonal.h"

namespace kronmix::engine {

bool DiagonalSolver::factorize(const Vector& theta, double& log_det, Matrix& cross) {
  lambda_ = product(coefficients_, theta);
  if (!(lambda_.minCoeff() > 0)) return false;
  log_det = dimensions_.dot(lambda_.array().log().matrix());
  cross = weighted_cross(lambda_.cwiseInverse());
  return true;
}

void DiagonalSolver::differentiate(const Vector& theta, const Gls& gls, bool, Sums& sums) {
  const Index p = gls.rank();
  const Matrix relative = lambda_.cwiseInverse().asDiagonal() * coefficients_;
  for (Index i = 0; i < theta.size(); ++i) {
    sums.traces[i] = dimensions_.dot(relative.col(i));
    sums.quadratic_forms[i] =
        congruence(gls.root, weighted_cross(relative.col(i).cwiseQuotient(lambda_)));
  }
  Vector counts = dimensions_;
  if (gls.restricted) counts -= 2 * squares(gls.root.leftCols(p)).cwiseQuotient(lambda_);
  const Vector residual = squares(gls.root.col(p)).cwiseQuotient(lambda_);
  add_inner(sums.pairs, 1, relative, counts.asDiagonal() * relative);
  add_inner(sums.residual_pairs, 1, relative, residual.asDiagonal() * relative);
}

}  // namespace kronmix::engine
