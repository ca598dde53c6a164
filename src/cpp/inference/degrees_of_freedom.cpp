#include "inference/degrees_of_freedom.h"

#include "kronmix/error.h"
#include "linalg/cholesky.h"
#include "linalg/spectrum.h"
#include "support/choice.h"

namespace kronmix::engine {
namespace {

/// Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics.
double pooled_satterthwaite(const Joint& joint) {
  const Matrix axes = symmetric_spectrum(joint.covariance).vectors;
  const auto along_axes = [&](const Matrix& matrix) {
    return congruence(axes, matrix).diagonal().eval();
  };
  Vector squared_slopes = Vector::Zero(axes.cols());
  for (const Matrix& slope : joint.slopes) squared_slopes += along_axes(slope).cwiseAbs2();
  const Vector df = satterthwaite_df(along_axes(joint.covariance), squared_slopes);
  if (df.maxCoeff() <= df.minCoeff() * (1 + 1e-8)) return df.mean();

  // E - q, for E the sum of df / (df - 2), written so that large df lose no digits.
  double excess = 0;
  for (const double each : df) excess += each > 2 ? 2 / (each - 2) : -1;
  return excess > 0 ? 2 + 2 * static_cast<double>(df.size()) / excess : df.minCoeff();
}

/// Kenward and Roger (1997): a scale for the Wald F, and df, that match its first two moments.
FTest kenward_roger(double wald, const Matrix& covariance_root, const std::vector<Matrix>& slopes) {
  const double q = static_cast<double>(covariance_root.rows());
  double a1 = 0, a2 = 0;
  for (Matrix slope : slopes) {
    solve_lower(covariance_root, slope);
    slope.transposeInPlace();
    solve_lower(covariance_root, slope);
    a1 += slope.trace() * slope.trace();
    a2 += slope.squaredNorm();
  }
  // An exact test, where the general form would divide by zero at 2 and 4 df.
  if (a1 >= q * a2 * (1 - 1e-10)) return {wald, 2 * q / a2};

  const double b = (a1 + 6 * a2) / (2 * q), g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2);
  const double per = b / (3 * q + 2 * (1 - g)), mean = 1 / (1 - a2 / q);
  const double variance =
      2 / q * (1 + g * per) / (std::pow(1 - (q - g) * per, 2) * (1 - (q + 2 - g) * per));
  const double df = 4 + (q + 2) / (q * variance / (2 * mean * mean) - 1);
  const double scale = df / (mean * (df - 2));
  // With next to no information the moments do not exist, and no F distribution matches them.
  if (!(df > 0 && scale > 0)) return {std::nan(""), std::nan("")};
  return {scale * wald, df};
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

Vector satterthwaite_df(const Vector& variances, const Vector& squared_slopes) {
  return (squared_slopes.array() > 0)
      .select(2 * variances.array().square() / squared_slopes.array(), kInfinity);
}

FTest f_test(const Joint& joint, DfMethod method) {
  require(joint.estimate.size() > 0, "a hypothesis needs at least one row");
  Vector whitened = joint.estimate;
  solve_lower(root_of(adjusts_covariance(method) ? joint.adjusted : joint.covariance), whitened);
  const double wald = whitened.squaredNorm() / static_cast<double>(whitened.size());
  if (adjusts_covariance(method))
    return kenward_roger(wald, root_of(joint.covariance), joint.slopes);
  return {wald, method == DfMethod::none ? kInfinity : pooled_satterthwaite(joint)};
}

}  // namespace kronmix::engine
