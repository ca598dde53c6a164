#pragma once

#include "solvers/solver.h"

namespace kronmix::engine {

/// Of the deviance, in theta. With A = P under REML and V^-1 under ML:
struct Derivatives {
  bool exact = false;  ///< Whether `expected` and `observed` are there.
  Vector gradient;
  Matrix average;   ///< y'P V_i P V_j P y
  Matrix expected;  ///< tr(A V_i A V_j)
  Matrix observed;  ///< The Hessian.
  Sums sums;
};

/// The deviance of one response as a function of theta, and the estimates that go with it.
class Likelihood {
 public:
  Likelihood(const Design& design, SolverPtr solver, bool restricted);

  /// Throws ModelError if nothing is left of the response to estimate a variance from.
  void set_response(Response response);

  /// Moves to theta. False if V is not positive definite there; then evaluate again before
  /// asking for anything else.
  bool evaluate(const Vector& theta);

  const Design& design() const { return *design_; }
  const Solver& solver() const { return *solver_; }
  Solver& solver() { return *solver_; }
  const Response& response() const { return response_; }
  const Vector& theta() const { return theta_; }
  const Gls& gls() const { return gls_; }
  double deviance() const { return deviance_; }
  /// How many points have been evaluated: a measure of work that is the same on every machine.
  Index evaluations() const { return evaluations_; }
  /// The number of observations that the likelihood counts: n, less p under REML.
  double observations() const;

  /// Without `exact`, a solver for which that saves time leaves out the exact information.
  const Derivatives& derivatives(bool exact);

  /// The g2 solution.
  Vector coefficients() const;

 private:
  const Design* design_;
  SolverPtr solver_;
  Response response_;
  Vector theta_;
  Gls gls_;
  Matrix cross_;
  double deviance_ = 0;
  Index evaluations_ = 0;
  Derivatives derivatives_;
  bool evaluated_ = false, differentiated_ = false;
};

}  // namespace kronmix::engine
