#pragma once

#include "design/design.h"
#include "support/partition.h"

namespace kronmix::engine {

/// Independent blocks of rows that all have the same covariance matrix.
struct Pattern {
  Index size;              ///< Rows in each block.
  std::vector<Code> rows;  ///< Block after block, each in the order of its positions.

  Index count() const { return length(rows) / size; }

  /// These rows of `data`, as size x (count * columns) with the blocks varying fastest.
  Matrix gather(const MatrixView& data) const;
  /// The reverse of `gather`.
  void scatter(const Matrix& gathered, Matrix& data) const;
};

/// The finest split of the rows that makes V, or R alone, block diagonal.
Partition independent_blocks(const Design& design, bool with_random);

/// Groups those blocks. With `with_random`, no term may have a loading.
/// Throws ModelError if two correlated rows share a position.
std::vector<Pattern> find_patterns(const Design& design, const Partition& blocks, bool with_random);

}  // namespace kronmix::engine
