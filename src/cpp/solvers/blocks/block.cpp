#include "solvers/blocks/block.h"

namespace kronmix::engine {

Matrix Block::slope_times(Index i, const Matrix& b) const {
  return times(Direction::along(Vector::Unit(n_parameters_, i)), b);
}

void Block::add_sandwich(Index i, const Matrix& a, Matrix& out) const {
  add_inner(out, 1, with_columns(a, out.cols()), with_columns(slope_times(i, a), out.cols()));
}

void Block::add_thin_pairs(const Weight& weight, Matrix& out) const {
  if (weight.left.cols() == 0) return;
  const std::vector<Index> parameters = support();
  for (const Index j : parameters) {
    const Matrix right = solve(slope_times(j, weight.right));
    Vector column = Vector::Zero(n_parameters_);
    add_slopes({0, weight.left, right}, column);
    out.col(j) += column;
  }
}

}  // namespace kronmix::engine
