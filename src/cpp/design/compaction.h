#pragma once

#include "design/coded_matrix.h"
#include "design/specification.h"

namespace kronmix::engine {

/// X in the form that is quickest and most accurate to sum over:  X = working * merge * uncentre.
///
/// A covariate is centred where an earlier term absorbs the shift. A term whose cells are unions of
/// another's (a and b beside a:b) gets no slot: its columns are sums of the other's.
struct Compaction {
  /// An entry of `merge`, or one above the unit diagonal of `uncentre`.
  struct Link {
    Index row, column;
    double value;
  };

  Compaction(Index rows, const std::vector<FixedTerm>& terms);

  Matrix merge_times(const Matrix& a) const;     ///< merge * a
  Matrix times_merge(const Matrix& a) const;     ///< a * merge
  Matrix times_uncentre(const Matrix& a) const;  ///< a * uncentre

  Index columns = 0;
  Index constant_columns = 0;      ///< The leading columns that sum to 1, if there are such.
  std::vector<Index> family;       ///< For each column, that of its covariate in the first cell.
  std::vector<bool> is_indicator;  ///< Whether a column is of 0s and 1s by its term's form.
  CodedMatrix working;             ///< Without weights.
  std::vector<Link> merge, uncentre;
};

/// X itself, unweighted.
CodedMatrix every_level_matrix(Index rows, const std::vector<FixedTerm>& terms);

/// A value near the middle of a column. Centring needs no more, and a sample saves a pass.
double rough_mean(const double* values, Index rows);

}  // namespace kronmix::engine
