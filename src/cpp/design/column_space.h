#pragma once

#include <memory>

#include "design/compaction.h"
#include "linalg/echelon.h"

namespace kronmix::engine {

/// diag(sqrt w) X = Q * triangle for centred covariates, where Q has orthonormal columns.
struct Orthogonalization {
  Echelon triangle;
  CodedMatrix working;  ///< Q = working * to_basis'. Summing over these columns is cheaper.
  Matrix to_basis;
  Matrix dense;  ///< What `working` points to, if X was too ill conditioned to stay coded.
};

/// Which columns of X are combinations of earlier ones, and how.
///
/// That is a fact about the cells and the covariates, so it is settled without the weights. The
/// cross-products of 0/1 columns are then exact counts, and centring takes away a covariate's
/// origin. A weighted factorization is told the answer, and only finds the numbers.
class ColumnSpace {
 public:
  ColumnSpace(Index rows, const std::vector<FixedTerm>& terms);

  const Compaction& compaction() const { return compact_; }
  Index columns() const { return compact_.columns; }
  const std::vector<Index>& independent() const { return unweighted_->triangle.pivots; }

  /// Null weights are all 1.
  std::shared_ptr<const Orthogonalization> orthogonalize(const double* root_weights) const;

  /// The non-zero rows of (X'X)^- X'X: each column as a combination of the independent ones. What
  /// is 0, or whole, to rounding is exactly so.
  Matrix general_form() const;
  /// The length of each column, without weights.
  Vector lengths() const;

 private:
  /// The length that a column is judged against: that of its covariate over all cells of its term.
  /// Its rounding errors are of that size, however few rows its own cell has.
  Vector family_lengths(const Vector& lengths) const;
  /// What may remain of each column, after projection on those before, if it is to be aliased.
  Vector negligible_lengths(const Vector& lengths) const;
  bool aliasing_is_exact(const Echelon& triangle, const Vector& lengths) const;
  /// Null if squaring would lose too many digits.
  std::shared_ptr<Orthogonalization> from_cross_products(const CodedMatrix& working) const;
  std::shared_ptr<Orthogonalization> from_columns(const CodedMatrix& working) const;

  Compaction compact_;
  std::shared_ptr<const Orthogonalization> unweighted_;
};

/// The inverse of the independent columns of an echelon, with rows of zeros for the rest.
Matrix right_inverse(const Echelon& echelon);

}  // namespace kronmix::engine
