#include "inference/kenward_roger.h"

#include "solvers/patterned.h"

namespace kronmix::engine {

KenwardRogerSums kenward_roger_sums(Likelihood& likelihood, Equations& equations,
                                    const Matrix& directions, const std::vector<Matrix>& slopes) {
  const Design& design = likelihood.design();
  const Gls& gls = likelihood.gls();
  const Index p = gls.rank();
  KenwardRogerSums sums{Matrix::Zero(p, p), Matrix::Zero(p, p)};
  if (design.n_parameters() == 1) return sums;  // one scale, on which the estimates do not depend
  if (auto own = likelihood.solver().kenward_roger(likelihood.theta(), gls, directions, slopes))
    return *own;
  if (equations.marginal_form()) {
    const SolverPtr of_v = make_patterned_solver(design, independent_blocks(design, true));
    of_v->set_response(likelihood.response());
    double log_det = 0;
    Matrix cross = Matrix::Zero(p + 1, p + 1);
    if (of_v->factorize(likelihood.theta(), log_det, cross))
      return *of_v->kenward_roger(likelihood.theta(), gls, directions, slopes);
  }

  const SparseSolver& solver = equations.solver();
  const Vector& theta = equations.solver_theta();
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
