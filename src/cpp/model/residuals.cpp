#include "model/residuals.h"

#include "inference/prediction.h"
#include "inference/scaled_residuals.h"
#include "support/choice.h"

namespace kronmix::engine {
namespace {

/// A residual with less than this share of its variance left is 0 but for rounding.
constexpr double kFittedExactly = 1e-12;

/// Z u, in weighted rows.
Vector random_part(Fit& fit) {
  if (fit.design().terms().empty()) return Vector::Zero(fit.design().rows());
  Equations& equations = fit.equations();
  return times_sparse(equations.random_effects(), equations.z_rows()).transpose();
}

/// The diagonal of R P R, which is that of R less the prediction error variance of each row.
Vector conditional_variances(Fit& fit) {
  Equations& equations = fit.equations();
  const Index p = fit.design().fixed().rank();
  if (const MarginalForm* form = equations.marginal_form()) {
    const Eigen::ArrayXd own = form->residual_variances();
    const Eigen::ArrayXd left =
        own -
        form->residuals(fit.likelihood().gls().root.leftCols(p)).rowwise().squaredNorm().array();
    return (left > kFittedExactly * own).select(left, std::nan(""));
  }
  const Functions rows{fit.design().fixed().times(Matrix::Identity(p, p)).transpose(),
                       equations.z_rows()};
  const Eigen::ArrayXd own = equations.residual().diagonal();
  const Eigen::ArrayXd left =
      own - PredictionErrors(equations, fit.likelihood().gls(), rows).variances().array();
  return (left > kFittedExactly * own).select(left, std::nan(""));
}

}  // namespace

ResidualKind parse_residual_kind(const std::string& name) {
  return parse_choice<ResidualKind>(
      "kind", name, {"marginal", "conditional", "scaled", "pearson", "studentized"});
}

Vector residuals(Fit& fit, ResidualKind kind) {
  const Likelihood& likelihood = fit.likelihood();
  const Index p = fit.design().fixed().rank();
  Vector values = likelihood.response().residual +
                  fit.design().fixed().times(likelihood.gls().root.col(p).head(p));
  if (kind == ResidualKind::scaled)
    return scaled_residuals(fit.design(), likelihood.theta(), values);
  if (kind != ResidualKind::marginal && !fit.design().terms().empty()) {
    const MarginalForm* form = fit.equations().marginal_form();
    values = form ? Vector(form->residuals(likelihood.gls().root.col(p)))
                  : Vector(values - random_part(fit));
  }
  if (kind == ResidualKind::pearson)
    return values.cwiseQuotient(fit.equations().residual().diagonal().cwiseSqrt());
  if (kind == ResidualKind::studentized)
    return values.cwiseQuotient(conditional_variances(fit).cwiseSqrt());
  fit.model().unweight(values);
  return values;
}

Vector fitted(Fit& fit, bool with_random) {
  Vector values = with_random ? random_part(fit) : Vector::Zero(fit.design().rows());
  fit.model().unweight(values);
  return values + fit.model().mean(fit.likelihood().coefficients());
}

bool ols_is_gls(Fit& fit) {
  const Design& design = fit.design();
  const Index p = design.fixed().rank();
  if (p == 0 || design.n_parameters() == 1) return true;
  // Most designs show at no cost that they fail, by this response's two estimates.
  const Gls& gls = fit.likelihood().gls();
  if (gls.root.col(p).head(p).norm() > 1e-6 * gls.root.topLeftCorner(p, p).norm()) return false;
  const Vector moved = fit.equations().times(design.fixed().times(generic_weights(p)));
  return (moved - design.fixed().times(design.fixed().coordinates(moved))).norm() <
         1e-9 * moved.norm();
}

}  // namespace kronmix::engine
