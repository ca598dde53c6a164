#include "inference/equations.h"

#include "design/random_matrix.h"
#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

[[noreturn]] void refuse_singular_residual() {
  throw ModelError(
      "the fitted residual covariance R is not positive definite, although V is, so "
      "the random effects cannot be told from the residuals. Choose a simpler "
      "residual structure, or drop the random term that overlaps it.");
}

}  // namespace

Equations::Equations(Likelihood& likelihood, Vector theta)
    : design_(likelihood.design()),
      response_(likelihood.response()),
      theta_(std::move(theta)),
      solver_(theta_ == likelihood.theta() ? dynamic_cast<SparseSolver*>(&likelihood.solver())
                                           : nullptr) {}

SparseSolver& Equations::solver() {
  if (solver_) return *solver_;
  own_ = std::make_unique<SparseSolver>(design_);
  own_->set_response(response_);
  double log_det = 0;
  Matrix cross;
  if (!own_->factorize(theta_, log_det, cross)) refuse_singular_residual();
  solver_ = own_.get();
  return *solver_;
}

Matrix Equations::random_effects(const Gls& gls) {
  return inner(gls.root.rightCols(1), solver().effects());
}

const Sparse& Equations::z_rows() {
  if (!z_rows_) z_rows_ = random_rows(design_);
  return *z_rows_;
}

const ResidualMatrix& Equations::residual() {
  if (!residual_) {
    ResidualMatrix residual(design_);
    if (!residual.factorize(theta_)) refuse_singular_residual();
    residual_ = std::move(residual);
  }
  return *residual_;
}

Vector Equations::times(const Vector& column) {
  return residual().times(Direction::itself(), column) +
         random_part_times(design_, random_covariances(design_, theta_), column);
}

}  // namespace kronmix::engine
