#pragma once

#include "design/design.h"
#include "linalg/semidefinite.h"

namespace kronmix::engine {

/// The span of U = [Z Q], in which every sum of squares lies. A vector of rows, U b, is held as its
/// coefficients b, and all that is needed of the rows is C = U'U.
class EffectSpace {
 public:
  /// A line of the analysis of variance: a fixed term, or the columns of Z that share a variance.
  struct Source {
    Sparse columns;
    Index parameter = -1;  ///< The variance, if it is random.

    bool random() const { return parameter >= 0; }
  };

  explicit EffectSpace(const Design& design);

  const Design& design() const { return design_; }
  Index size() const { return cross_.rows(); }
  const Sparse& cross() const { return cross_; }
  /// U' * column, for weighted rows.
  Vector sums(const Vector& column) const;
  /// The inner products of the columns U a with the columns U b.
  Sparse products(const Sparse& a, const Sparse& b) const;
  /// The rounding error in a pivot of those products. That of a rare level is set by the common
  /// levels which it is a difference of.
  Vector rounding(const Sparse& columns) const;
  /// Z times the coefficients on it.
  Vector random_rows_of(const Vector& coefficients) const;

  /// The fixed terms in order, and then a source for each parameter of G, which must be diagonal.
  std::vector<Source> sources() const;
  Sparse fixed_columns(Index term) const;
  Sparse random_columns(Index term) const;
  /// An orthonormal basis of what some fixed terms add to the span of those `after`. Their own
  /// columns may be ill conditioned.
  Sparse fixed_basis(const std::vector<Index>& terms, const std::vector<Index>& after = {}) const;

 private:
  const Design& design_;
  Sparse z_rows_, cross_;
  std::vector<Index> first_column_;  ///< Of each fixed term, and then their total.
};

/// The span of several sets of columns.
class Span {
 public:
  Span(const EffectSpace& space, std::vector<Sparse> parts);

  Index rank() const { return factor_.rank(); }
  /// The parts side by side, the widest first, since those fill in least.
  const Sparse& columns() const { return columns_; }
  /// Where a part's columns begin among those.
  Index first_column(Index part) const { return first_columns_[part]; }
  const SemidefiniteCholesky& factor() const { return factor_; }

  /// An orthonormal basis.
  Sparse basis() const;
  /// The least squares coefficients, on `columns()`, of vectors with these products U'y.
  Sparse regress(const Sparse& sums) const;
  /// The squared length of the projection of such a vector.
  double squares(const Vector& sums) const;
  /// Whether all of these columns lie in the span.
  bool holds(const EffectSpace& space, const Sparse& others) const;

 private:
  std::vector<Index> first_columns_;
  Sparse columns_;
  SemidefiniteCholesky factor_;
};

/// Whether a fixed term lies in the span of some columns of Z. What is left of it is found row by
/// row, since sums of squares could not see a covariate of 2e7 vary by 1 within a level.
bool holds_on_rows(const EffectSpace& space, const Span& span, const FixedTerm& term);

/// The rank that each random term, in order, adds to [X Z]. Weights play no part in a span.
std::vector<Index> rank_gains(const Design& design);

/// For each random term, the fixed terms whose columns its own span.
std::vector<std::vector<Index>> spanned_terms(const Design& design);

}  // namespace kronmix::engine
