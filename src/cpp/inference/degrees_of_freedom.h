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

// A "slope" below is a derivative along one column of the root of W (see Uncertainty), so that
// sums over W_ij become plain sums of squares.

/// Linear functions, one at a time.
struct Estimates {
  Vector estimate, se, df;
};

/// Satterthwaite's df, which for one function are Kenward and Roger's too.
Vector satterthwaite_df(const Vector& variances, const Vector& squared_slopes);

/// Several functions, together.
struct Joint {
  Vector estimate;  ///< Less the hypothesized values.
  Matrix covariance;
  Matrix adjusted;             ///< Only for Kenward-Roger.
  std::vector<Matrix> slopes;  ///< Of `covariance`.
};

struct FTest {
  double f, den_df;
};

/// Throws ModelError if the functions are not linearly independent.
FTest f_test(const Joint& joint, DfMethod method);

}  // namespace kronmix::engine
