#pragma once

#include "solvers/blocks/block.h"

namespace kronmix::engine {

/// Some rows of a larger block whose structure is worth keeping, such as a field with lost plots.
///
/// With T the inverse of the whole and m the missing rows, the inverse of the part, padded with
/// zeros, is  T - T[:, m] N T[m, :]  for N = T[m, m]^-1. Traces need only matrices over m.
class IncompleteBlock final : public Block {
 public:
  /// `observed` are increasing rows of `whole`.
  IncompleteBlock(BlockPtr whole, std::vector<Index> observed, Index n_parameters);

  std::vector<Index> support() const override { return whole_->support(); }
  Matrix solve(const Matrix& b) const override;
  Matrix times(const Direction& direction, const Matrix& b) const override;
  Matrix colour(const Matrix& noise) const override;
  Index noise_size() const override { return whole_->size(); }
  void add_derivatives(const TraceWeight& weight, Vector& out) const override;
  void add_curvature(const TraceWeight& weight, Matrix& out) const override;
  void add_pairs(const TraceWeight& weight, Matrix& out) const override;

 private:
  Matrix pad(const Matrix& b) const;
  /// tr(N * chain[m, m])
  double lost(const Chain& chain) const { return dot(n_, whole_->corner(chain, missing_)); }

  BlockPtr whole_;
  std::vector<Index> observed_, missing_;
  Matrix n_;
};

}  // namespace kronmix::engine
