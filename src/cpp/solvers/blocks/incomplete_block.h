#pragma once

#include "solvers/blocks/block.h"

namespace kronmix::engine {

/// Some rows of a larger block whose structure is worth keeping, such as a field with lost plots.
///
/// With Q the inverse of the whole and m the missing rows, the inverse of the part, padded with
/// zeros, is  Q - Q[:, m] K Q[m, :]  for K = Q[m, m]^-1. Traces need only matrices over m.
class IncompleteBlock final : public Block {
 public:
  /// `observed` are increasing rows of `whole`.
  IncompleteBlock(BlockPtr whole, std::vector<Index> observed, Index n_parameters);

  std::vector<Index> support() const override { return whole_->support(); }
  Matrix solve(const Matrix& b) const override;
  Matrix times(const Direction& direction, const Matrix& b) const override;
  Matrix colour(const Matrix& noise) const override;
  Index noise_size() const override { return whole_->size(); }
  void add_slopes(const Weight& weight, Vector& out) const override;
  void add_curvature(const Weight& weight, Matrix& out) const override;
  void add_pairs(const Weight& weight, Matrix& out) const override;

 private:
  Matrix pad(const Matrix& b) const;
  /// tr(K * chain[m, m])
  double lost(const Chain& chain) const { return dot(k_, whole_->corner(chain, missing_)); }

  BlockPtr whole_;
  std::vector<Index> observed_, missing_;
  Matrix k_;
};

}  // namespace kronmix::engine
