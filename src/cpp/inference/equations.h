#pragma once

#include <optional>

#include "solvers/blocks/residual_matrix.h"
#include "solvers/likelihood.h"
#include "solvers/sparse/sparse_solver.h"

namespace kronmix::engine {

/// The mixed model equations at one theta.
/// Everything about single rows and random effects goes through here, for every solver.
class Equations {
 public:
  /// Borrows the likelihood's solver if that is a sparse one at this theta.
  Equations(Likelihood& likelihood, Vector theta);

  const Design& design() const { return design_; }
  const Vector& theta() const { return theta_; }
  /// Throws ModelError if R is not positive definite.
  SparseSolver& solver();

  /// The working effects, as a row.
  Matrix random_effects(const Gls& gls);

  const Sparse& z_rows();
  const ResidualMatrix& residual();

  /// V * column, of weighted rows.
  Vector times(const Vector& column);

 private:
  const Design& design_;
  const Response& response_;
  Vector theta_;
  std::unique_ptr<SparseSolver> own_;
  SparseSolver* solver_;
  std::optional<Sparse> z_rows_;
  std::optional<ResidualMatrix> residual_;
};

}  // namespace kronmix::engine
