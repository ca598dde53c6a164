#pragma once

#include "inference/degrees_of_freedom.h"
#include "model/fit.h"
#include "prediction/equations.h"

namespace kronmix::engine {

/// What the questions about one fit have in common. Each part is computed when it is first needed,
/// so an Inference must not be used by two threads at once, nor outlive its fit's estimates.
class Inference {
 public:
  explicit Inference(Fit& fit) : fit_(fit) {}

  Fit& fit() { return fit_; }
  const Design& design() const { return fit_.design(); }
  const Likelihood& likelihood() const { return fit_.likelihood(); }

  /// The root of W. Derivatives are taken along its columns, so that every sum over W_ij becomes a
  /// plain sum of squares.
  const Matrix& directions() { return fit_.uncertainty().root; }
  /// The derivatives of Phi along those, in the basis where Phi is the identity.
  const std::vector<Matrix>& phi_derivatives();
  const SecondOrderSums& second_order_sums();
  Equations& equations();

 private:
  Fit& fit_;
  std::optional<std::vector<Matrix>> phi_derivatives_;
  std::optional<SecondOrderSums> second_order_sums_;
  std::optional<Equations> equations_;
};

}  // namespace kronmix::engine
