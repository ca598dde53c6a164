#pragma once

#include "solvers/blocks/factorize.h"

namespace kronmix::engine {

/// R over all rows, as an operator.
class ResidualMatrix {
 public:
  explicit ResidualMatrix(const Design& design);

  /// False if R is not positive definite.
  bool factorize(const Vector& theta);

  double log_det() const;
  Vector diagonal() const;
  Matrix solve(const Matrix& b) const;
  Matrix times(const Direction& direction, const Matrix& b) const;

  /// These are empty if R is diagonal.
  const std::vector<Pattern>& patterns() const { return *patterns_; }
  const std::vector<BlockPtr>& blocks() const { return blocks_; }

 private:
  /// Each row's own parameter, if R is diagonal.
  Vector by_row(const Vector& parameters) const;
  template <class Operation>
  Matrix by_blocks(const Matrix& b, Operation operation) const;

  const Design* design_;
  std::shared_ptr<const std::vector<Pattern>> patterns_;
  Vector theta_;
  std::vector<BlockPtr> blocks_;
};

}  // namespace kronmix::engine
