#include "solvers/blocks/factorize.h"

#include <algorithm>
#include <cmath>

#include "design/row_covariance.h"
#include "solvers/blocks/dense_block.h"
#include "solvers/blocks/incomplete_block.h"
#include "solvers/blocks/kronecker_block.h"
#include "solvers/blocks/markov_block.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// Whether a product with missing cells is quicker expanded. Through its factors it costs the cube
/// of the missing rows, for each parameter.
bool quicker_expanded(Index observed, Index full, Index n_parameters) {
  return full > observed && (observed <= (n_parameters > 20 ? 600 : 100) || full > 2 * observed);
}

/// A structure at some of its positions.
class Selection final : public MatrixFunction {
 public:
  Selection(const Component& component, std::vector<Code> positions)
      : whole_(*component.structure, component.offset), positions_(std::move(positions)) {}
  Index size() const override { return length(positions_); }
  void element(const Vector& theta, Index row, Index column, Element& out) const override {
    const auto [earlier, later] = std::minmax(positions_[row], positions_[column]);
    whole_.element(theta, later, earlier, out);
  }

 private:
  Placed whole_;
  std::vector<Code> positions_;
};

BlockPtr factor_block(const Component& component, std::vector<Code> positions,
                      const Vector& theta) {
  if (component.structure->traits().markov) {
    return std::make_shared<MarkovBlock>(*component.structure, component.offset, positions, theta);
  }
  return std::make_shared<DenseBlock>(std::make_unique<Selection>(component, std::move(positions)),
                                      theta);
}

/// R on one subject's rows through its factors, or null if too few cells of their grid are filled.
BlockPtr through_factors(const Design& design, const std::vector<Code>& rows, const Vector& theta) {
  const Index size = length(rows), n_factors = length(design.residual().factors);
  std::vector<std::vector<Code>> grid(n_factors);
  std::vector<Index> cells(size, 0);
  Index full = 1;
  for (Index f = 0; f < n_factors; ++f) {
    std::vector<Code>& axis = grid[f];
    for (const Code row : rows) axis.push_back(design.position(row, f));
    if (n_factors == 1) return factor_block(design.residual_component(rows[0], 0), axis, theta);
    const auto precedes = [&](Code a, Code b) {
      return design.residual().factors[f]->precedes(a, b);
    };
    std::sort(axis.begin(), axis.end(), precedes);
    axis.erase(std::unique(axis.begin(), axis.end()), axis.end());
    full *= length(axis);
    if (quicker_expanded(size, full, theta.size())) return nullptr;
    for (Index i = 0; i < size; ++i) {
      const auto place =
          std::lower_bound(axis.begin(), axis.end(), design.position(rows[i], f), precedes);
      cells[i] = cells[i] * length(axis) + (place - axis.begin());
    }
  }
  BlockPtr block;
  for (Index f = 0; f < n_factors; ++f) {
    const Component& component = design.residual_component(rows[0], f);
    BlockPtr factor = factor_block(component, std::move(grid[f]), theta);
    block = block ? std::make_shared<KroneckerBlock>(block, factor, component.offset, theta.size())
                  : factor;
  }
  if (full == size) return block;
  return std::make_shared<IncompleteBlock>(block, std::move(cells), theta.size());
}

}  // namespace

std::vector<BlockPtr> factorize_patterns(const Design& design, const std::vector<Pattern>& patterns,
                                         const Vector& theta, bool with_random) {
  std::vector<BlockPtr> blocks;
  for (const Pattern& pattern : patterns) {
    BlockPtr block;
    if (design.plain_residual() && (!with_random || design.terms().empty()))
      block = through_factors(design, pattern.first_rows(), theta);
    if (!block) block = std::make_shared<DenseBlock>(pattern.covariance, theta);
    if (!std::isfinite(block->log_det())) return {};
    blocks.push_back(std::move(block));
    poll_interrupt();
  }
  return blocks;
}

}  // namespace kronmix::engine
