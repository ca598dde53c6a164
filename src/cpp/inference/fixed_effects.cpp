#include "inference/fixed_effects.h"

#include "inference/kenward_roger.h"
#include "kronmix/error.h"
#include "linalg/cholesky.h"

namespace kronmix::engine {
namespace {

/// The root of the adjusted Phi, in the basis where Phi is the identity.
Matrix adjusted_root(Inference& inference, DfMethod method) {
  Matrix root =
      adjusted_covariance(inference.second_order_sums(), method == DfMethod::kenward_roger);
  if (cholesky(root)) return root;
  throw ModelError(
      "the Kenward-Roger covariance is not positive definite, because the covariance "
      "parameters are poorly determined. Use df=\"kenward-roger-linear\".");
}

/// The functions in that basis.
Matrix whitened(Inference& inference, const MatrixView& functions) {
  require(functions.cols() == inference.design().fixed().columns() && functions.allFinite(),
          "a function needs a finite weight for each column of X");
  return product(functions, inference.fit().phi_root());
}

Vector errors_of_whitened(Inference& inference, const Matrix& rows, DfMethod method) {
  if (!adjusts_covariance(method)) return rows.rowwise().norm();
  return product(rows, adjusted_root(inference, method)).rowwise().norm();
}

}  // namespace

Matrix covariance_root(Inference& inference, DfMethod method) {
  return adjusts_covariance(method)
             ? product(inference.fit().phi_root(), adjusted_root(inference, method))
             : inference.fit().phi_root();
}

Vector standard_errors(Inference& inference, DfMethod method) {
  return covariance_root(inference, method).rowwise().norm();
}

Vector standard_errors(Inference& inference, const MatrixView& functions, DfMethod method) {
  return errors_of_whitened(inference, whitened(inference, functions), method);
}

Estimates estimate_fixed(Inference& inference, const MatrixView& functions, DfMethod method) {
  const Matrix rows = whitened(inference, functions);
  const Vector variances = row_dots(rows, rows);
  Estimates out{product(functions, inference.likelihood().coefficients()), variances.cwiseSqrt(),
                Vector::Constant(rows.rows(), kInfinity)};
  if (method == DfMethod::none) return out;
  // Relative to the variances, so that nothing is raised to the fourth power of the data's units.
  Vector squared_derivatives = Vector::Zero(rows.rows());
  for (const Matrix& derivative : inference.phi_derivatives()) {
    squared_derivatives +=
        row_dots(product(rows, derivative), rows).cwiseQuotient(variances).cwiseAbs2();
  }
  out.df = satterthwaite_df(Vector::Ones(rows.rows()), squared_derivatives);
  if (adjusts_covariance(method)) out.se = errors_of_whitened(inference, rows, method);
  return out;
}

FTest test_fixed(Inference& inference, const MatrixView& functions, const VectorView& rhs,
                 DfMethod method) {
  require(rhs.size() == functions.rows(), "each function needs a hypothesized value");
  const Matrix rows = whitened(inference, functions);
  Joint joint{
      product(functions, inference.likelihood().coefficients()) - rhs, square(rows), {}, {}};
  if (method == DfMethod::none) return f_test(joint, method);
  for (const Matrix& derivative : inference.phi_derivatives())
    joint.derivatives.push_back(outer(product(rows, derivative), rows));
  if (adjusts_covariance(method))
    joint.adjusted = square(product(rows, adjusted_root(inference, method)));
  return f_test(joint, method);
}

}  // namespace kronmix::engine
