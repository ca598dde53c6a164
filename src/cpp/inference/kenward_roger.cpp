#include "inference/kenward_roger.h"

namespace kronmix::engine {

KenwardRogerSums kenward_roger_sums(Likelihood& likelihood, Equations& equations,
                                    const Matrix& directions, const std::vector<Matrix>& slopes) {
  const Design& design = likelihood.design();
  const Gls& gls = likelihood.gls();
  const Vector& theta = equations.theta();
  const Index p = gls.rank();
  KenwardRogerSums sums{Matrix::Zero(p, p), Matrix::Zero(p, p)};
  if (design.n_parameters() == 1) return sums;  // one scale, on which the estimates do not depend
  if (theta == likelihood.theta()) {
    if (auto own = likelihood.solver().kenward_roger(theta, gls, directions, slopes)) return *own;
  }

  const SparseSolver& solver = equations.solver();
  const SparseSolver::Columns fixed = solver.columns(gls.root.leftCols(p));
  for (Index k = 0; k < directions.cols(); ++k) {
    sums.inflation += solver.double_sandwich(theta, Direction::along(directions.col(k)), fixed);
    add_product(sums.inflation, -1, slopes[k], slopes[k]);
  }
  if (!design.linear())
    sums.curvature = solver.sandwich(theta, Direction::curving(square(directions)), fixed);
  return sums;
}

Matrix adjusted_covariance(const KenwardRogerSums& sums, bool with_curvature) {
  Matrix adjusted = 2 * sums.inflation - (with_curvature ? 0.5 : 0) * sums.curvature;
  adjusted.diagonal().array() += 1;
  return adjusted;
}

}  // namespace kronmix::engine
