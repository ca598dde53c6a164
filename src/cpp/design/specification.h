#pragma once

#include <memory>
#include <optional>

#include "covariance/structure.h"
#include "design/relationship.h"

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

/// An effect for each level and covariate. Those of one level have covariance `structure`.
struct RandomTerm {
  const Code* levels = nullptr;
  Index n_levels = 0;
  std::vector<const double*> covariates;  ///< Null is a column of ones.
  StructurePtr structure;
  RelationshipPtr relationship;  ///< Among the levels. Null: they are independent.

  Index width() const { return length(covariates); }
};

/// R: the Kronecker product of the factors within each subject, with parameters for each group.
struct Residual {
  std::vector<StructurePtr> factors;  ///< Empty: one variance.
  std::vector<const Code*> positions;
  const Code* subjects = nullptr;  ///< Null: one subject.
  const Code* groups = nullptr;    ///< Null: one group.
  Index n_groups = 1;
  bool nugget = false;  ///< Adds independent noise, with a variance for each group.
  /// Covariates in which the logarithm of each row's variance is linear.
  std::vector<const double*> dispersion;
};

struct Specification {
  Index rows = 0;
  std::vector<FixedTerm> fixed;
  std::vector<RandomTerm> random;
  Residual residual;
  const double* weights = nullptr;  ///< Precisions. Null: all 1.
  /// The natural parameters that are known, with NaN for the others. Empty: none are.
  Vector held;
  std::shared_ptr<const void> owner;  ///< Keeps the borrowed arrays alive.

  /// Throws std::invalid_argument if it is malformed.
  void validate() const;
  void validate_weights() const;
};

}  // namespace kronmix::engine
