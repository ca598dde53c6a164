#pragma once

#include "inference/equations.h"

namespace kronmix::engine {

/// Linear functions of the fixed and random effects, a column for each.
struct Functions {
  Matrix fixed;   ///< Over the columns of Q.
  Sparse random;  ///< Over the working effects.
};

/// The variances of the errors in predicting some functions: l'K l for the random part, were the
/// fixed effects known, plus what estimating those adds.
class PredictionErrors {
 public:
  PredictionErrors(Equations& equations, const Gls& gls, const Functions& functions);

  Vector variances() const;

  /// Their derivative. `phi_slope` is that of Phi, in the basis where it is the identity.
  Vector slopes(const Direction& direction, const Matrix& phi_slope) const;

 private:
  /// l'K l, from these stored values of K, for the functions that they reach; 0 for the rest.
  Vector from_selected(const Vector& values) const;
  /// Calls `visit(columns, l', l'K)` for batches of the rest.
  template <class Visit>
  void solve_the_rest(Visit visit) const;

  Equations& equations_;
  const Sparse& random_;
  Matrix phi_root_;
  Matrix unexplained_;  ///< phi_root' (the fixed part, less what the random effects carry)
  std::vector<bool>
      stored_;  ///< Whether the selected inverse has every pair of a function's effects.
};

}  // namespace kronmix::engine
