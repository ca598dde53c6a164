#pragma once

#include "linalg/sparse.h"
#include "solvers/solver.h"

namespace kronmix::engine {

/// [Z D]' S [Z D], for some symmetric S.
struct Cross {
  Vector zz;  ///< On the pattern of C.
  Matrix dz;
  Matrix dd;
};

/// The cross-products in S = R^-1 R_i R^-1 that parameter i needs, where B = E - Z G Z'V^-1 E holds
/// the conditional residuals of E's columns.
struct ResidualCross {
  Vector zz;           ///< Z'S Z
  Matrix bz;           ///< The last rows of B'S Z.
  Matrix bb;           ///< B'S B
  double uncancelled;  ///< r'S r
};

/// The sparse solver's view of R: the cross-products of [Z D] in R^-1, and their derivatives.
class CrossProducts {
 public:
  /// What is known of the solution when the parameters of R are differentiated.
  struct Solution {
    const Gls& gls;
    const Matrix& effects;  ///< (G Z'V^-1 E)'
    const Vector& m;        ///< (G^-1 + Z'R^-1 Z)^-1 on the pattern.
  };

  virtual ~CrossProducts() = default;
  virtual std::unique_ptr<CrossProducts> clone() const = 0;

  /// Of Z'R^-1 Z, in full. Its values mean nothing.
  virtual const Sparse& pattern() const = 0;
  /// The multiplications in all the derivatives.
  virtual double operations() const = 0;

  virtual void set_response(const Response& response) = 0;
  /// False if R is not positive definite.
  virtual bool factorize(const Vector& theta, double& log_det, Cross& cross) = 0;

  /// The cross-products in (R^-1 R_direction)^layers R^-1. One layer gives minus the change in
  /// those in R^-1.
  virtual Cross in_derivative(const Direction& direction, int layers = 1) const = 0;

  /// With `count` rows of `bz`. Nothing, unless this is cheaper than going by `in_derivative`.
  virtual std::optional<ResidualCross> from_rows(Index /*i*/, const Solution&,
                                                 Index /*count*/) const {
    return {};
  }

  /// Adds, among the parameters of R, the parts of `sums` that `in_derivative` does not lead to:
  /// tr(R^-1 R_i); the curvature; and the pairs as if R^-1 stood between the two derivatives, short
  /// of the term in M twice. The quadratic forms are already there.
  virtual void add_own_sums(const Solution& solution, bool exact, Sums& sums) const = 0;

  /// See Solver::rough_variances.
  virtual Vector rough_variances() const { return {}; }
};

/// For a diagonal R. The cross-products of the rows that share a variance are formed once.
std::unique_ptr<CrossProducts> make_diagonal_products(const Design& design);

/// For any other R. Each step goes through the rows, subject by subject.
std::unique_ptr<CrossProducts> make_correlated_products(const Design& design);

/// A lower bound on the `operations` of that.
double least_correlated_operations(const Design& design);

/// Adds the terms that have a sparse precision to the cross-products of the real rows.
std::unique_ptr<CrossProducts> with_precisions(const Design& design,
                                               std::unique_ptr<CrossProducts> of_rows);

}  // namespace kronmix::engine
