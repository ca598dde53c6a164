#pragma once

#include "design/column_space.h"

namespace kronmix::engine {

/// A response, less its least squares fit. Solvers see the data as D = [Q residual], which has the
/// same likelihood as [X y] and cross-products that lose no digits.
struct Response {
  Vector residual;      ///< Weighted.
  Vector coefficients;  ///< The least squares solution, over every column of X.
  Matrix cross;         ///< D'D.
  bool exact_fit = false;
};

/// The fixed effects, as  diag(sqrt w) X = Q * triangle,  where Q has orthonormal columns.
class FixedDesign {
 public:
  FixedDesign(std::shared_ptr<const ColumnSpace> space, const double* root_weights);

  const std::shared_ptr<const ColumnSpace>& space() const { return space_; }
  Index columns() const { return echelon_.rows.cols(); }
  Index rank() const { return echelon_.rows.rows(); }
  const std::vector<Index>& independent() const { return echelon_.pivots; }
  const Matrix& triangle() const { return echelon_.rows; }
  /// Q = diag(sqrt w) X * basis, where the rows of aliased columns are zero.
  const Matrix& basis() const { return basis_; }
  /// log det X' diag(w) X over the independent columns.
  double log_det() const { return log_det_; }

  /// Throws std::invalid_argument if y is not finite.
  Response regress(const double* y) const;

  /// Q = (the working columns) * to_basis()'. Summing over those first is cheaper.
  const Matrix& to_basis() const { return factors_->to_basis; }

  /// CodedMatrix::level_sums of the working columns. Throws LimitError if they are too many.
  Matrix working_sums(const Code* levels, Index n_levels, const double* multiplier) const;
  /// Q' * column
  Vector coordinates(Vector column) const;
  /// Q * a
  Matrix times(const MatrixView& a) const;
  /// [Q residual], in full.
  Matrix dense(const Response& response) const;

 private:
  const CodedMatrix& working() const { return factors_->working; }

  std::shared_ptr<const ColumnSpace> space_;
  std::shared_ptr<const Orthogonalization> factors_;
  const double* root_weights_;
  Matrix basis_;
  Echelon echelon_;
  double log_det_ = 0;
};

}  // namespace kronmix::engine
