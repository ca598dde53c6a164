#include "model/fixed_effects.h"

#include "kronmix/error.h"
#include "linalg/cholesky.h"

namespace kronmix::engine {
namespace {

/// The root of the adjusted Phi, in the basis where Phi is the identity.
Matrix adjusted_root(Fit& fit, DfMethod method) {
  Matrix root = adjusted_covariance(fit.adjustment(), method == DfMethod::kenward_roger);
  if (cholesky(root)) return root;
  throw ModelError(
      "the Kenward-Roger covariance is not positive definite, because the covariance "
      "parameters are poorly determined. Use df=\"kenward-roger-linear\".");
}

/// The functions in that basis.
Matrix whitened(const Fit& fit, const MatrixView& functions) {
  require(functions.cols() == fit.design().fixed().columns() && functions.allFinite(),
          "a function needs a finite weight for each column of X");
  return product(functions, fit.phi_root());
}

Vector errors_of_whitened(Fit& fit, const Matrix& rows, DfMethod method) {
  if (!adjusts_covariance(method)) return rows.rowwise().norm();
  return product(rows, adjusted_root(fit, method)).rowwise().norm();
}

}  // namespace

Matrix covariance_root(Fit& fit, DfMethod method) {
  return adjusts_covariance(method) ? product(fit.phi_root(), adjusted_root(fit, method))
                                    : fit.phi_root();
}

Vector standard_errors(Fit& fit, DfMethod method) {
  return covariance_root(fit, method).rowwise().norm();
}

Vector standard_errors(Fit& fit, const MatrixView& functions, DfMethod method) {
  return errors_of_whitened(fit, whitened(fit, functions), method);
}

Estimates estimate_fixed(Fit& fit, const MatrixView& functions, DfMethod method) {
  const Matrix rows = whitened(fit, functions);
  const Vector variances = row_dots(rows, rows);
  Estimates out{product(functions, fit.likelihood().coefficients()), variances.cwiseSqrt(),
                Vector::Constant(rows.rows(), kInfinity)};
  if (method == DfMethod::none) return out;
  // Relative to the variances, so that nothing is raised to the fourth power of the data's units.
  Vector squared_slopes = Vector::Zero(rows.rows());
  for (const Matrix& slope : fit.phi_slopes()) {
    squared_slopes += row_dots(product(rows, slope), rows).cwiseQuotient(variances).cwiseAbs2();
  }
  out.df = satterthwaite_df(Vector::Ones(rows.rows()), squared_slopes);
  if (adjusts_covariance(method)) out.se = errors_of_whitened(fit, rows, method);
  return out;
}

FTest test_fixed(Fit& fit, const MatrixView& functions, const VectorView& rhs, DfMethod method) {
  require(rhs.size() == functions.rows(), "each function needs a hypothesized value");
  const Matrix rows = whitened(fit, functions);
  Joint joint{product(functions, fit.likelihood().coefficients()) - rhs, square(rows), {}, {}};
  if (method == DfMethod::none) return f_test(joint, method);
  for (const Matrix& slope : fit.phi_slopes())
    joint.slopes.push_back(outer(product(rows, slope), rows));
  if (adjusts_covariance(method))
    joint.adjusted = square(product(rows, adjusted_root(fit, method)));
  return f_test(joint, method);
}

}  // namespace kronmix::engine
