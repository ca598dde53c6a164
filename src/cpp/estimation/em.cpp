#include "estimation/em.h"

#include "solvers/blocks/dense_block.h"
#include "solvers/blocks/residual_matrix.h"

namespace kronmix::engine {

std::optional<Matrix> complete_data_information(const Design& design, const Vector& theta) {
  Matrix information = Matrix::Zero(theta.size(), theta.size());
  const auto add = [&](const Block& block, Index count) {
    const Matrix none(block.size(), 0);
    block.add_pairs({static_cast<double>(count), none, none}, information);
  };
  for (const Term& term : design.terms()) {
    const DenseBlock block(std::make_unique<Placed>(term.covariance()), theta);
    if (!std::isfinite(block.log_det())) return {};
    add(block, term.n_latent());
  }
  ResidualMatrix residual(design);
  if (!residual.factorize(theta)) return {};
  for (Index k = 0; k < length(residual.blocks()); ++k)
    add(*residual.blocks()[k], residual.patterns()[k].count());
  for (Index row = 0; row < design.rows() && design.diagonal_residual(); ++row) {
    const Index i = design.variance_parameter(row);
    information(i, i) += 1 / (theta[i] * theta[i]);
  }
  return information;
}

}  // namespace kronmix::engine
