#include "inference/kenward_roger.h"

namespace kronmix::engine {

Adjustment::Adjustment(Likelihood& likelihood, Equations& equations, const Matrix& directions,
                       const std::vector<Matrix>& slopes) {
  const Design& design = likelihood.design();
  const Gls& gls = likelihood.gls();
  inflation = curvature = Matrix::Zero(gls.rank(), gls.rank());
  if (design.n_parameters() == 1) return;  // one scale, on which the estimates do not depend
  if (equations.theta() == likelihood.theta()) {
    Matrix quick = likelihood.solver().inflation(likelihood.theta(), gls, directions);
    if (quick.size() > 0) {
      inflation = std::move(quick);
      return;
    }
  }
  const SparseSolver& solver = equations.solver();
  const SparseSolver::Columns fixed = solver.columns(gls.root.leftCols(gls.rank()));
  for (Index k = 0; k < directions.cols(); ++k) {
    inflation +=
        solver.double_sandwich(equations.theta(), Direction::along(directions.col(k)), fixed);
    add_product(inflation, -1, slopes[k], slopes[k]);
  }
  if (!design.linear())
    curvature = solver.sandwich(equations.theta(), Direction::curving(square(directions)), fixed);
}

Matrix Adjustment::covariance(bool with_curvature) const {
  Matrix adjusted = 2 * inflation - (with_curvature ? 0.5 : 0) * curvature;
  adjusted.diagonal().array() += 1;
  return adjusted;
}

}  // namespace kronmix::engine
