#pragma once

#include "design/design.h"

namespace kronmix::engine {

/// V, or R alone, on some rows of a design. This is the model's definition, element by element.
class RowCovariance final : public MatrixFunction {
 public:
  RowCovariance(const Design& design, std::vector<Code> rows, bool with_random);

  Index size() const override { return length(rows_); }
  void element(const Vector& theta, Index row, Index column, Element& out) const override;

 private:
  void add_residual(const Vector& theta, Index a, Index b, Element& out) const;
  void add_factors(const Vector& theta, Index a, Index b, Element& out) const;

  const Design& design_;
  std::vector<Code> rows_;
  Index n_terms_;
  std::vector<Matrix> relationships_;  ///< By term; empty unless its levels are related.
};

}  // namespace kronmix::engine
