#pragma once

#include "solvers/sparse/cross_products.h"
#include "solvers/sparse/elimination.h"

namespace kronmix::engine {

/// Henderson's (1975) mixed model equations, for any random terms beside any R. With
///
///   C = Z'R^-1 Z   and   M = (G^-1 + C)^-1,
///
/// Woodbury's identity and the matrix determinant lemma give
///
///   V^-1 = R^-1 - R^-1 Z M Z'R^-1,   log det V = log det R + log det(I + C G).
///
/// So everything follows from the cross-products of [Z D] in R^-1 (CrossProducts) and a
/// factorization among the effects (Elimination). Traces need M only where C has entries: the
/// selected inverse. The average information takes one more solve for each parameter (Gilmour,
/// Thompson and Cullis 1995), and the exact information a derivative of the selected inverse for
/// each.
///
/// Matrices over the effects have a column for each.
class SparseSolver final : public Solver {
 public:
  /// How the equations change along a direction in theta.
  struct Change {
    Cross of_r;             ///< Of R; empty if it does not move.
    std::vector<Matrix> g;  ///< By term.
  };

  /// The solution for the columns E = D * root.
  struct Columns {
    Matrix root;
    Matrix effects;  ///< (G Z'V^-1 E)'
    Matrix scores;   ///< E'V^-1 Z
  };

  explicit SparseSolver(const Design& design);
  /// For a reweighted design, with the ordering that was found for the original.
  SparseSolver(const Design& design, const SparseSolver& original);
  SparseSolver(const SparseSolver& other);

  SolverPtr clone() const override { return std::make_unique<SparseSolver>(*this); }
  Profile profile() const override;
  void set_response(const Response& response) override { products_->set_response(response); }
  bool factorize(const Vector& theta, double& log_det, Matrix& cross) override;
  void differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) override;
  Vector rough_variances() const override { return products_->rough_variances(); }

  /// The operations in one step (see offer.omega), and a lower bound on them that needs no
  /// ordering.
  double operations() const;
  static double least_operations(const Design& design);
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
  Matrix quadratic_form(const Vector& theta, const Direction& direction,
                        const Columns& columns) const;
  Matrix second_order_form(const Vector& theta, const Direction& direction,
                           const Columns& columns) const;

  Change change(const Vector& theta, const Direction& direction) const;
  /// The derivative of `effects()`.
  Matrix effects_change(const Change& change) const;
  /// The derivative of `elimination().invert()`.
  Elimination::Selected inverse_change(const Change& change);

 private:
  double sweep_operations() const;
  /// Whether a parameter is in the cross-products: one of R, or of a term with a sparse precision.
  bool is_in_products(Index i) const;
  /// Each term's G or its derivative, as the pivots have it: 0 for a term with a sparse precision.
  std::vector<Matrix> pivot_covariances(const Vector& theta, const Direction& direction) const;
  /// (E - Z effects')' S [Z, E - Z effects'], from the cross-products in S.
  std::pair<Matrix, Matrix> of_residuals(const Cross& cross, const Columns& columns) const;
  /// What parameter i needs, if it is in the cross-products, in the cheapest of three ways.
  ResidualCross residual_cross(const Vector& theta, Index i, const Columns& e,
                               const CrossProducts::Solution& solution, Index count) const;
  /// Adds the traces with M twice, which are the costly ones. `r_derivatives` are Z'R^-1 R_i R^-1
  /// Z, by parameter.
  void add_inverse_pairs(const Vector& theta, const std::vector<Vector>& r_derivatives, Sums& sums);

  const Design& design_;
  std::unique_ptr<CrossProducts> products_;
  Elimination elimination_;
  Cross cross_;
  Matrix effects_;
  double cancellation_ = 1, information_error_ = 0;
};

}  // namespace kronmix::engine
