#pragma once

#include "design/design.h"
#include "linalg/sparse.h"

// Z, over the working effects (see Term). Its transpose is stored, so that a row is contiguous.

namespace kronmix::engine {

/// Z' for all terms: a column for each row of the data.
Sparse random_rows(const Design& design);

/// At most how many entries that has.
double random_entries(const Design& design);

/// K between the levels of these rows.
Matrix relationship(const Term& term, const Code* rows, Index count);

/// Takes the caller's effects (term, level, covariate) to the working ones: a function l'u of the
/// caller's is (map * l)' times the working effects.
Sparse effect_map(const Design& design);

/// Each term's G, or a derivative of it.
std::vector<Matrix> random_covariances(const Design& design, const Vector& theta,
                                       const Direction& direction = Direction::itself());

/// Each row of `effects` times the matrix that has one block for each term, repeated for its
/// latent levels.
Matrix times_terms(const Design& design, const std::vector<Matrix>& blocks,
                   const MatrixView& effects);

/// Applies Relationship::correlate to each term's part of each row of `effects`.
Matrix correlated(const Design& design, Matrix effects, bool both_ways);

/// Z G Z' * column, given each term's G.
Vector random_part_times(const Design& design, const std::vector<Matrix>& g, const Vector& column);

/// Each row of one term's effects times I (x) block.
Matrix times_blocks(const MatrixView& effects, const Matrix& block);

}  // namespace kronmix::engine
