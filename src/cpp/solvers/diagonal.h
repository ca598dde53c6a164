#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// V = sum over orthogonal strata s of lambda_s * (the projector on s), with lambda linear in
/// theta.
class DiagonalSolver : public Solver {
 public:
  bool factorize(const Vector& theta, double& log_det, Matrix& cross) final;
  void differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) final;

 protected:
  /// The sum over strata of weights[s] * (the cross-products of D in s), in full.
  virtual Matrix weighted_cross(const Vector& weights) const = 0;
  /// The squared length, in each stratum, of the columns D * combinations.
  virtual Vector squares(const MatrixView& combinations) const = 0;

  Matrix coefficients_;  ///< lambda = coefficients * theta
  Vector dimensions_;

 private:
  Vector lambda_;
};

}  // namespace kronmix::engine
