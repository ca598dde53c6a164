#pragma once

#include <string>

#include "linalg/products.h"

namespace kronmix::engine {

/// `none` leaves the degrees of freedom infinite, for methods that take them from the design.
enum class DfMethod { none, satterthwaite, kenward_roger, kenward_roger_linear };

DfMethod parse_df_method(const std::string& name);

inline bool adjusts_covariance(DfMethod method) {
  return method == DfMethod::kenward_roger || method == DfMethod::kenward_roger_linear;
}

// Derivatives are taken along the columns of the root of W (see Inference::directions).

/// Linear functions, one at a time.
struct Estimates {
  Vector estimate, se, df;
};

/// Satterthwaite's (1946) df, 2 v^2 / g'W g for a variance v with gradient g in theta (Giesbrecht
/// and Burns 1985). For one function they are Kenward and Roger's too.
Vector satterthwaite_df(const Vector& variances, const Vector& squared_derivatives);

/// Several functions, together.
struct Joint {
  Vector estimate;  ///< Less the hypothesized values.
  Matrix covariance;
  Matrix adjusted;                  ///< Only for Kenward-Roger.
  std::vector<Matrix> derivatives;  ///< Of `covariance`.
};

struct FTest {
  double f, den_df;
};

/// Throws ModelError if the functions are not linearly independent.
FTest f_test(const Joint& joint, DfMethod method);

}  // namespace kronmix::engine
