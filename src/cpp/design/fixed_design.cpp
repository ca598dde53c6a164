#include "design/fixed_design.h"

#include <algorithm>
#include <cmath>

#include "support/huge_pages.h"
#include "support/memory.h"

namespace kronmix::engine {

FixedDesign::FixedDesign(std::shared_ptr<const ColumnSpace> space, const double* root_weights)
    : space_(std::move(space)),
      factors_(space_->orthogonalize(root_weights)),
      root_weights_(root_weights),
      echelon_{space_->compaction().times_uncentre(factors_->triangle.rows),
               space_->independent()} {
  if (rank() < columns() && !space_->compaction().uncentre.empty())
    echelon_.rows *= space_->lengths().cwiseSign().asDiagonal();  // a column of zeros stays one
  basis_ = right_inverse(echelon_);
  for (Index i = 0; i < rank(); ++i) log_det_ += 2 * std::log(echelon_.rows(i, independent()[i]));
}

Response FixedDesign::regress(const double* y) const {
  const Index rows = working().rows(), p = rank();
  const Index constant_columns = space_->compaction().constant_columns;
  const double shift = constant_columns > 0 ? rough_mean(y, rows) : 0;
  Response out{large<Vector>(rows), {}, Matrix::Identity(p + 1, p + 1)};
  out.residual = Eigen::Map<const Vector>(y, rows).array() - shift;
  if (root_weights_) out.residual.array() *= Eigen::Map<const Eigen::ArrayXd>(root_weights_, rows);
  const double total = out.residual.squaredNorm();
  require(total < 1e140, "the response has a value that is not finite, or is too large");

  // One subtraction nearly always does; a close fit needs its rounding errors removed too.
  Vector fitted = Vector::Zero(p);
  Vector left = product(to_basis(), working().subtract_and_project({}, out.residual));
  double squares = total;
  for (int pass = 0; pass == 0 || (pass < 3 && left.squaredNorm() > 1e-6 * squares); ++pass) {
    fitted += left;
    left =
        product(to_basis(), working().subtract_and_project(inner(to_basis(), left), out.residual));
    squares = out.residual.squaredNorm();
  }
  out.exact_fit = squares <= 1e-29 * total || squares < 1e-120;
  if (!out.exact_fit) {
    out.cross.col(p).head(p) = left;
    out.cross.row(p).head(p) = left;
  }
  out.cross(p, p) = std::max(squares, 1e-120);
  out.coefficients = product(basis_, fitted);
  for (const Index j : independent()) out.coefficients[j] += j < constant_columns ? shift : 0;
  return out;
}

Matrix FixedDesign::working_sums(const Code* levels, Index n_levels,
                                 const double* multiplier) const {
  require_memory(2 * static_cast<double>(n_levels) * static_cast<double>(working().columns()),
                 "crossing the fixed effects with a random term",
                 "Make a factor with very many levels a random term.");
  return working().level_sums(levels, n_levels, multiplier);
}

Vector FixedDesign::coordinates(Vector column) const {
  return product(to_basis(), working().subtract_and_project({}, column));
}

Matrix FixedDesign::times(const MatrixView& a) const {
  require_memory(3 * static_cast<double>(working().rows()) * static_cast<double>(a.cols()),
                 "a full copy of the fixed effects' columns", "Use fewer fixed effects.");
  return working().times(inner(to_basis(), a));
}

Matrix FixedDesign::dense(const Response& response) const {
  Matrix data = times(Matrix::Identity(rank(), rank() + 1));
  data.col(rank()) = response.residual;
  return data;
}

}  // namespace kronmix::engine
