#pragma once

#include <memory>
#include <optional>

#include "covariance/structure.h"

// A model as its caller describes it. Every pointer is to one value for each row, and is borrowed.

namespace kronmix::engine {

/// Columns of X: for each cell, each covariate, in the rows of that cell and 0 elsewhere.
struct FixedTerm {
  const Code* cells = nullptr;  ///< Null: all rows share one cell.
  Index n_cells = 1;
  std::vector<const double*> covariates;  ///< Empty: one covariate, equal to 1.

  Index width() const { return std::max<Index>(1, length(covariates)); }
  Index columns() const { return n_cells * width(); }
};

/// A borrowed matrix in compressed sparse rows, with increasing indices in each row.
struct SparseRows {
  Index rows = 0, columns = 0;
  const Code* starts = nullptr;
  const Code* indices = nullptr;
  const double* values = nullptr;

  /// Throws std::invalid_argument if it is malformed. `entries` is the length of `indices`.
  void validate(Index entries) const;
};

/// An effect for each level and covariate. Those of one level have covariance `structure`.
struct RandomTerm {
  const Code* levels = nullptr;
  Index n_levels = 0;
  std::vector<const double*> covariates;  ///< Null is a column of ones.
  StructurePtr structure;
  /// The levels' effects are this matrix times those of independent sources, so that their
  /// covariance is loading * loading'. Without it each level is its own source.
  std::optional<SparseRows> loading;

  Index width() const { return length(covariates); }
  Index n_sources() const { return loading ? loading->columns : n_levels; }
};

/// R: the Kronecker product of the factors within each subject, with parameters for each group.
struct Residual {
  std::vector<StructurePtr> factors;  ///< Empty: one variance.
  std::vector<const Code*> positions;
  const Code* subjects = nullptr;  ///< Null: one subject.
  const Code* groups = nullptr;    ///< Null: one group.
  Index n_groups = 1;
};

struct Specification {
  Index rows = 0;
  std::vector<FixedTerm> fixed;
  std::vector<RandomTerm> random;
  Residual residual;
  const double* weights = nullptr;    ///< Precisions. Null: all 1.
  std::shared_ptr<const void> owner;  ///< Keeps the borrowed arrays alive.

  /// Throws std::invalid_argument if it is malformed.
  void validate() const;
};

}  // namespace kronmix::engine
