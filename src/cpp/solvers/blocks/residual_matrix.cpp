#include "solvers/blocks/residual_matrix.h"

#include "design/row_covariance.h"
#include "support/interrupt.h"

namespace kronmix::engine {

ResidualMatrix::ResidualMatrix(const Design& design)
    : design_(&design),
      patterns_(std::make_shared<const std::vector<Pattern>>(
          design.diagonal_residual()
              ? std::vector<Pattern>()
              : find_patterns(design, independent_blocks(design, false), false))) {}

bool ResidualMatrix::factorize(const Vector& theta) {
  theta_ = theta;
  if (patterns().empty()) return by_row(theta).minCoeff() > 0;
  blocks_ = factorize_patterns(*design_, patterns(), theta, false);
  return !blocks_.empty();
}

Vector ResidualMatrix::by_row(const Vector& parameters) const {
  Vector values = Vector::Constant(design_->rows(), parameters[design_->residual_offset()]);
  if (design_->scalar_residual()) return values;
  for (Index i = 0; i < values.size(); ++i) values[i] = parameters[design_->variance_parameter(i)];
  return values;
}

template <class Operation>
Matrix ResidualMatrix::by_blocks(const Matrix& b, Operation operation) const {
  Matrix out(b.rows(), b.cols());
  for (Index k = 0; k < length(blocks_); ++k) {
    patterns()[k].scatter(operation(*blocks_[k], patterns()[k].gather(b)), out);
    poll_interrupt();
  }
  return out;
}

double ResidualMatrix::log_det() const {
  if (patterns().empty()) return by_row(theta_).array().log().sum();
  double sum = 0;
  for (Index k = 0; k < length(blocks_); ++k) {
    sum += static_cast<double>(patterns()[k].count()) * blocks_[k]->log_det();
  }
  return sum;
}

Vector ResidualMatrix::diagonal() const {
  if (patterns().empty()) return by_row(theta_);
  Vector variances(design_->rows());
  Element element;
  for (const Pattern& pattern : patterns()) {
    for (Index i = 0; i < pattern.size; ++i) {
      element.clear();
      pattern.covariance->element(theta_, i, i, element);
      const double variance = element.value();
      for (Index k = i; k < length(pattern.rows); k += pattern.size)
        variances[pattern.rows[k]] = variance;
    }
  }
  return variances;
}

Matrix ResidualMatrix::solve(const Matrix& b) const {
  if (patterns().empty()) return by_row(theta_).cwiseInverse().asDiagonal() * b;
  return by_blocks(b, [](const Block& block, const Matrix& x) { return block.solve(x); });
}

Matrix ResidualMatrix::times(const Direction& direction, const Matrix& b) const {
  if (patterns().empty()) {
    Vector parameters = direction.value * theta_;
    if (direction.first.size() > 0) parameters += direction.first;
    return by_row(parameters).asDiagonal() * b;
  }
  return by_blocks(b,
                   [&](const Block& block, const Matrix& x) { return block.times(direction, x); });
}

}  // namespace kronmix::engine
