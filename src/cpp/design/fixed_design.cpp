#include "design/fixed_design.h"

#include <algorithm>
#include <cmath>

#include "linalg/cholesky.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// A column is aliased if this share of its centred length, or less, is not in earlier columns.
constexpr double kAliased = 1e-9;
/// Or this share of its length before centring, which is the size of its own rounding errors.
constexpr double kRounding = 1e-14;

/// The inverse of the independent columns of an echelon, with rows of zeros for the rest.
Matrix right_inverse(const Echelon& echelon) {
  Matrix lower = echelon.rows(Eigen::all, echelon.pivots).transpose();
  invert_lower(lower);
  Matrix inverse = Matrix::Zero(echelon.rows.cols(), lower.rows());
  inverse(echelon.pivots, Eigen::all) = lower.transpose();
  return inverse;
}

Vector negligible_lengths(const Compaction& compact, const Vector& centred_lengths) {
  Vector negligible = kAliased * centred_lengths;
  for (const auto& link : compact.uncentre) {
    negligible[link.column] += kRounding * std::abs(link.value) * centred_lengths[link.row];
  }
  return negligible;
}

/// Whether the dropped columns really are combinations of the others, by a pass over the data.
bool aliasing_is_exact(const Compaction& compact, const Echelon& centred, const Vector& lengths) {
  Vector blend =
      (lengths.array() > 0).select(generic_weights(lengths.size()).cwiseQuotient(lengths), 0);
  blend(centred.pivots).setZero();
  blend -= product(right_inverse(centred), product(centred.rows, blend));
  return compact.working.times(compact.merge_times(blend)).norm() < kAliased;
}

}  // namespace

FixedDesign::FixedDesign(Index rows, const std::vector<FixedTerm>& terms,
                         const double* root_weights)
    : root_weights_(root_weights) {
  double total = 0;
  for (const FixedTerm& term : terms) total += static_cast<double>(term.columns());
  require_memory(8 * total * total, "the fixed effects",
                 "Make a factor with very many levels a random term.");
  const Compaction compact(rows, terms, root_weights);
  const bool has_covariates = std::any_of(
      terms.begin(), terms.end(), [](const FixedTerm& term) { return !term.covariates.empty(); });
  // Counts are exact, so only covariates can call for the slower way.
  if (!from_cross_products(compact, has_covariates)) from_columns(compact);

  echelon_.rows = compact.times_uncentre(echelon_.rows);
  basis_ = right_inverse(echelon_);
  for (Index i = 0; i < rank(); ++i) log_det_ += 2 * std::log(echelon_.rows(i, independent()[i]));
  if (!terms.empty() && terms[0].covariates.empty()) constant_columns_ = terms[0].n_cells;
}

bool FixedDesign::from_cross_products(const Compaction& compact, bool has_covariates) {
  const Matrix cross = compact.times_merge(compact.times_merge(compact.working.gram()).transpose());
  require(cross.allFinite(), "X has a value that is not finite, or is too large to square");
  const Vector lengths = cross.diagonal().cwiseSqrt();
  const Vector negligible = negligible_lengths(compact, lengths).cwiseAbs2();
  echelon_ = echelon_of_gram(cross, negligible.cwiseMax(kVanishedPivot * cross.diagonal()));

  if (has_covariates) {
    // Cross-products lose the digits of the least pivot. Small problems can afford to lose few.
    const bool small =
        static_cast<double>(compact.working.rows()) * static_cast<double>(cross.size()) < 1e7;
    for (Index i = 0; i < rank(); ++i) {
      const Index j = independent()[i];
      if (echelon_.rows(i, j) < (small ? 3e-2 : 1e-3) * lengths[j]) return false;
    }
    if (rank() < columns() && !aliasing_is_exact(compact, echelon_, lengths)) return false;
  }
  working_ = compact.working;
  to_basis_ = compact.merge_times(right_inverse(echelon_)).transpose();
  return true;
}

void FixedDesign::from_columns(const Compaction& compact) {
  const Index rows = compact.working.rows(), total = compact.columns;
  require_memory(static_cast<double>(rows) * static_cast<double>(total),
                 "orthogonalizing these nearly collinear fixed effects",
                 "Centre the covariates, or use poly().");
  orthogonalized_ = compact.working.times(compact.merge_times(Matrix::Identity(total, total)));
  const Vector lengths = orthogonalized_.colwise().norm();
  echelon_ = echelon_of_columns(orthogonalized_, negligible_lengths(compact, lengths));

  std::vector<CodedMatrix::Slot> slots;
  for (Index j = 0; j < rank(); ++j) slots.push_back({nullptr, &orthogonalized_(0, j), 0, j, 1});
  working_ = CodedMatrix(rows, rank(), std::move(slots), nullptr);
  // A second, well conditioned pass makes the basis orthonormal to rounding.
  to_basis_ = working_.gram();
  require(cholesky(to_basis_), "X is too close to collinear to be used");
  echelon_.rows = inner(to_basis_, echelon_.rows);
  invert_lower(to_basis_);
}

Response FixedDesign::regress(const double* y) const {
  const Index rows = working_.rows(), p = rank();
  const double shift = constant_columns_ > 0 ? rough_mean(y, rows) : 0;
  Response out{
      Eigen::Map<const Vector>(y, rows).array() - shift, {}, Matrix::Identity(p + 1, p + 1)};
  if (root_weights_) out.residual.array() *= Eigen::Map<const Eigen::ArrayXd>(root_weights_, rows);
  const double total = out.residual.squaredNorm();
  require(total < 1e140, "the response has a value that is not finite, or is too large");

  // One subtraction nearly always does; a close fit needs its rounding errors removed too.
  Vector fitted = Vector::Zero(p);
  Vector left = product(to_basis_, working_.subtract_and_project({}, out.residual));
  double squares = total;
  for (int pass = 0; pass == 0 || (pass < 3 && left.squaredNorm() > 1e-6 * squares); ++pass) {
    fitted += left;
    left = product(to_basis_, working_.subtract_and_project(inner(to_basis_, left), out.residual));
    squares = out.residual.squaredNorm();
  }
  out.exact_fit = squares <= 1e-29 * total || squares < 1e-120;
  if (!out.exact_fit) {
    out.cross.col(p).head(p) = left;
    out.cross.row(p).head(p) = left;
  }
  out.cross(p, p) = std::max(squares, 1e-120);
  out.coefficients = product(basis_, fitted);
  for (const Index j : independent()) out.coefficients[j] += j < constant_columns_ ? shift : 0;
  return out;
}

Matrix FixedDesign::working_sums(const Code* levels, Index n_levels,
                                 const double* multiplier) const {
  require_memory(2 * static_cast<double>(n_levels) * static_cast<double>(working_.columns()),
                 "crossing the fixed effects with a random term",
                 "Make a factor with very many levels a random term.");
  return working_.level_sums(levels, n_levels, multiplier);
}

Vector FixedDesign::coordinates(Vector column) const {
  return product(to_basis_, working_.subtract_and_project({}, column));
}

Matrix FixedDesign::times(const MatrixView& a) const {
  require_memory(3 * static_cast<double>(working_.rows()) * static_cast<double>(a.cols()),
                 "a full copy of the fixed effects' columns", "Use fewer fixed effects.");
  return working_.times(inner(to_basis_, a));
}

Matrix FixedDesign::dense(const Response& response) const {
  Matrix data = times(Matrix::Identity(rank(), rank() + 1));
  data.col(rank()) = response.residual;
  return data;
}

}  // namespace kronmix::engine
