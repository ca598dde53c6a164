#pragma once

#include "solvers/sparse/elimination.h"
#include "solvers/sparse/source.h"

namespace kronmix::engine {

/// Henderson's mixed model equations, for any random terms beside any R. Whichever solver found the
/// estimates, this one also gives the random effects and their errors.
///
/// Matrices over the effects have a column for each. K = (G^-1 + C)^-1 and C = Z'R^-1 Z.
class SparseSolver final : public Solver {
 public:
  /// How the equations change along a direction in theta.
  struct Change {
    Cross sandwich;         ///< Of R; empty if it does not move.
    std::vector<Matrix> g;  ///< By term.
  };

  /// The solution for the columns E = D * root.
  struct Columns {
    Matrix root;
    Matrix effects;  ///< (G Z'V^-1 E)'
    Matrix scores;   ///< E'V^-1 Z
  };

  explicit SparseSolver(const Design& design);
  SparseSolver(const SparseSolver& other);

  SolverPtr clone() const override { return std::make_unique<SparseSolver>(*this); }
  Profile profile() const override;
  void set_response(const Response& response) override { source_->set_response(response); }
  bool factorize(const Vector& theta, double& log_det, Matrix& cross) override;
  void differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) override;
  Vector rough_variances() const override { return source_->rough_variances(); }

  /// The multiplications in one step with the exact information.
  double operations() const;
  /// r'R^-1 r / r'V^-1 r at the last factorization: the factor by which its rounding has grown.
  double cancellation() const { return cancellation_; }
  /// An estimate of the relative error of the last information, from the size of what cancelled.
  double information_error() const { return information_error_; }

  Elimination& elimination() { return elimination_; }
  /// (G Z'V^-1 D)'
  const Matrix& effects() const { return effects_; }
  /// a * C, or a times the other values given on its pattern.
  Matrix times_cross(const MatrixView& a, const Vector* values = nullptr) const;

  Columns columns(const Matrix& root) const;
  /// With F = V^-1 E, these are F'V_d F and F'V_d V^-1 V_d F.
  Matrix sandwich(const Vector& theta, const Direction& direction, const Columns& columns) const;
  Matrix double_sandwich(const Vector& theta, const Direction& direction,
                         const Columns& columns) const;

  Change change(const Vector& theta, const Direction& direction) const;
  /// The derivative of `effects()`.
  Matrix effects_change(const Change& change) const;
  /// The derivative of `elimination().invert()`.
  Elimination::Selected inverse_change(const Change& change);

 private:
  double sweep_operations() const;
  /// (E - Z effects')' S [Z, E - Z effects'], from the cross-products in S.
  std::pair<Matrix, Matrix> of_residuals(const Cross& cross, const Columns& columns) const;
  /// Adds the traces with K twice, which are the costly ones. `r_slopes` are Z'R^-1 R_i R^-1 Z.
  void add_inverse_pairs(const Vector& theta, const std::vector<Vector>& r_slopes, Sums& sums);

  const Design& design_;
  std::unique_ptr<Source> source_;
  Elimination elimination_;
  Cross cross_;
  Matrix effects_;
  double cancellation_ = 1, information_error_ = 0;
};

}  // namespace kronmix::engine
