#include "inference/degrees_of_freedom.h"

#include "inference/kenward_roger.h"
#include "kronmix/error.h"
#include "linalg/cholesky.h"
#include "linalg/spectrum.h"
#include "support/named_choice.h"

namespace kronmix::engine {
namespace {

/// Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics.
double pooled_satterthwaite(const Joint& joint) {
  const Matrix axes = symmetric_spectrum(joint.covariance).vectors;
  const auto along_axes = [&](const Matrix& matrix) {
    return congruence(axes, matrix).diagonal().eval();
  };
  Vector squared_derivatives = Vector::Zero(axes.cols());
  for (const Matrix& derivative : joint.derivatives)
    squared_derivatives += along_axes(derivative).cwiseAbs2();
  const Vector df = satterthwaite_df(along_axes(joint.covariance), squared_derivatives);
  if (df.maxCoeff() <= df.minCoeff() * (1 + 1e-8)) return df.mean();

  // E - q, for E the sum of df / (df - 2), written so that large df lose no digits.
  double excess = 0;
  for (const double each : df) excess += each > 2 ? 2 / (each - 2) : -1;
  return excess > 0 ? 2 + 2 * static_cast<double>(df.size()) / excess : df.minCoeff();
}

Matrix root_of(Matrix covariance) {
  const Eigen::ArrayXd rounding = 1e-14 * covariance.diagonal();
  if (cholesky(covariance) && (covariance.diagonal().array().square() > rounding).all())
    return covariance;
  throw ModelError(
      "the covariance of this hypothesis is singular: its rows are redundant, or "
      "involve only random effects whose variance is 0.");
}

}  // namespace

DfMethod parse_df_method(const std::string& name) {
  return parse_choice<DfMethod>("df", name,
                                {"none", "satterthwaite", "kenward-roger", "kenward-roger-linear"});
}

Vector satterthwaite_df(const Vector& variances, const Vector& squared_derivatives) {
  const Eigen::ArrayXd df = 2 * variances.array().square() / squared_derivatives.array();
  return (squared_derivatives.array() > 0 && !(df > kKnownVarianceDf)).select(df, kInfinity);
}

FTest f_test(const Joint& joint, DfMethod method) {
  require(joint.estimate.size() > 0, "a hypothesis needs at least one row");
  Vector whitened = joint.estimate;
  solve_lower(root_of(adjusts_covariance(method) ? joint.adjusted : joint.covariance), whitened);
  const double wald = whitened.squaredNorm() / static_cast<double>(whitened.size());
  if (adjusts_covariance(method))
    return kenward_roger_test(wald, root_of(joint.covariance), joint.derivatives);
  return {wald, method == DfMethod::none ? kInfinity : pooled_satterthwaite(joint)};
}

}  // namespace kronmix::engine
