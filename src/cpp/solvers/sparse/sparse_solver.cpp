#include "solvers/sparse/sparse_solver.h"

#include "design/random_matrix.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// Below so many multiplications, a step with the exact Hessian is too quick to be worth avoiding.
constexpr double kCheapStep = 5e6;

Direction unit(const Vector& theta, Index i) {
  return Direction::along(Vector::Unit(theta.size(), i));
}

}  // namespace

SparseSolver::SparseSolver(const Design& design)
    : design_(design),
      source_(design.diagonal_residual() ? make_independent_source(design)
                                         : make_correlated_source(design)),
      elimination_(std::make_shared<const Ordering>(design, source_->pattern())) {}

SparseSolver::SparseSolver(const SparseSolver& other)
    : design_(other.design_),
      source_(other.source_->clone()),
      elimination_(other.elimination_.shared_ordering()) {}

double SparseSolver::sweep_operations() const {
  return 3 * static_cast<double>(design_.n_parameters()) * elimination_.ordering().operations;
}

double SparseSolver::operations() const { return sweep_operations() + source_->operations(); }

Solver::Profile SparseSolver::profile() const {
  // The equations divide by R, and lose as many digits as it is small beside G.
  return {"sparse", sweep_operations() > kCheapStep + source_->operations(), 1e-10};
}

Matrix SparseSolver::times_cross(const MatrixView& a, const Vector* values) const {
  return times_sparse(a, source_->pattern(), (values ? *values : cross_.zz).data());
}

bool SparseSolver::factorize(const Vector& theta, double& log_det, Matrix& cross) {
  if (!source_->factorize(theta, log_det, cross_)) return false;
  const std::vector<Matrix> g = random_covariances(design_, theta);
  const double largest = cross_.zz.size() > 0 ? cross_.zz.maxCoeff() : 0;
  log_det += elimination_.factorize(cross_.zz, g, largest > 0 ? 1 / largest : 1);
  if (!std::isfinite(log_det)) return false;
  effects_ = elimination_.solve(cross_.dz);
  cross = cross_.dd;
  add_outer(cross, -1, cross_.dz, effects_);
  const Index p = cross.rows() - 1;
  cancellation_ = cross(p, p) > 0 ? cross_.dd(p, p) / cross(p, p) : kInfinity;
  return true;
}

SparseSolver::Columns SparseSolver::columns(const Matrix& root) const {
  Columns out{root, inner(root, effects_), inner(root, cross_.dz)};
  out.scores -= times_cross(out.effects);
  return out;
}

std::pair<Matrix, Matrix> SparseSolver::of_residuals(const Cross& cross,
                                                     const Columns& columns) const {
  const Matrix direct = inner(columns.root, cross.dz);
  Matrix against_z = direct - times_cross(columns.effects, &cross.zz);
  Matrix own = congruence(columns.root, cross.dd) - outer(columns.effects, direct) -
               outer(against_z, columns.effects);
  return {std::move(against_z), std::move(own)};
}

void SparseSolver::differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) {
  const Index m = theta.size(), offset = design_.residual_offset();
  const Index count = exact && gls.restricted ? gls.rank() + 1 : 1;  // columns of E, from the last
  require_memory(3 * static_cast<double>(m * count) * static_cast<double>(design_.n_effects()),
                 "the information of so many parameters and effects", "Choose simpler structures.");
  const Elimination::Selected& inverse = elimination_.invert();
  const Vector k = elimination_.on_pattern(inverse.k);
  const Columns e = columns(gls.root);

  // The products of two derivatives need only the variates V_i V^-1 E, one under another. For a
  // parameter of G the variate is Z times its weights.
  const auto of = [&](Index i, auto& stacked) { return stacked.middleRows(i * count, count); };
  Matrix weights = Matrix::Zero(offset * count, design_.n_effects());
  for (Index t = 0; t < length(design_.terms()); ++t) {
    const Term& term = design_.terms()[t];
    const auto scores = e.scores.middleCols(term.first_effect, term.n_effects());
    const std::vector<Entries> slopes = term.covariance().slopes(theta);
    for (Index i = term.offset; i < term.offset + term.n_parameters(); ++i) {
      const Matrix own = times_blocks(scores, slopes[i].dense(term.width()));
      sums.traces[i] = slopes[i].dot(inverse.h[t]);
      sums.sandwiches[i] = outer(scores, own);
      of(i, weights).middleCols(term.first_effect, term.n_effects()) = own.bottomRows(count);
    }
    if (!exact || term.structure->traits().linear) continue;
    Matrix gradient = inverse.h[t];
    for (Index first = 0; first < term.n_effects(); first += term.width()) {
      const auto source = scores.bottomRows(count).middleCols(first, term.width());
      add_inner(gradient, -1, source, source);
    }
    term.covariance().add_curvature(theta, gradient, sums.curvature);
  }
  Matrix against_z(m * count, design_.n_effects());  // variate' R^-1 Z
  against_z.topRows(weights.rows()) = times_cross(weights);
  std::vector<Vector> r_slopes;
  const auto residual = gls.root.rightCols(1);
  Vector uncancelled = Vector::Zero(m);  // r'R^-1 R_i R^-1 r
  for (Index i = offset; i < m; ++i) {
    const Cross slope = source_->sandwich(unit(theta, i));
    uncancelled[i] = congruence(residual, slope.dd).value();
    const auto [own, sandwich] = of_residuals(slope, e);
    sums.traces[i] = -k.dot(slope.zz);
    sums.sandwiches[i] = sandwich;
    if (exact) r_slopes.push_back(slope.zz);
    of(i, against_z) = own.bottomRows(count);
  }
  source_->add_own_sums({gls, e.effects, k}, exact, sums);

  const Matrix solved = elimination_.solve(against_z);
  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j <= i; ++j) {
      Vector by_column = -row_dots(of(j, against_z), of(i, solved));
      if (j < offset) by_column += row_dots(of(j, weights), of(i, against_z));
      sums.residual_pairs(i, j) += by_column[count - 1];
      sums.pairs(i, j) -= 2 * by_column.head(count - 1).sum();
    }
    poll_interrupt();
  }
  if (exact) add_inverse_pairs(theta, r_slopes, sums);

  // By Cauchy-Schwarz, the terms that cancel in a residual pair are at least uncancelled^2 / r'R^-1
  // r.
  information_error_ = 0;
  const double rounding =
      std::numeric_limits<double>::epsilon() / congruence(residual, cross_.dd).value();
  for (Index i = offset; i < m; ++i) {
    const double left = std::abs(sums.residual_pairs(i, i)) +
                        sums.traces[i] * sums.traces[i] / static_cast<double>(design_.rows());
    if (left > 0)
      information_error_ =
          std::max(information_error_, rounding * std::pow(uncancelled[i], 2) / left);
  }
}

Matrix SparseSolver::sandwich(const Vector& theta, const Direction& direction,
                              const Columns& columns) const {
  const Change moved = change(theta, direction);
  return outer(times_terms(design_, moved.g, columns.scores), columns.scores) +
         of_residuals(moved.sandwich, columns).second;
}

Matrix SparseSolver::double_sandwich(const Vector& theta, const Direction& direction,
                                     const Columns& columns) const {
  const Change moved = change(theta, direction);
  const Matrix weights = times_terms(design_, moved.g, columns.scores);
  const Matrix of_r = of_residuals(moved.sandwich, columns).first;
  const Matrix against_z = times_cross(weights) + of_r;
  return outer(weights - elimination_.solve(against_z), against_z) + outer(of_r, weights) +
         of_residuals(source_->sandwich(direction, 2), columns).second;
}

void SparseSolver::add_inverse_pairs(const Vector& theta, const std::vector<Vector>& r_slopes,
                                     Sums& sums) {
  const Index m = theta.size(), offset = design_.residual_offset();
  std::vector<std::vector<Entries>> g_slopes;
  for (const Term& term : design_.terms()) g_slopes.push_back(term.covariance().slopes(theta));

  // One variance for R needs no sweep of its own, as K's derivatives along theta itself sum to K.
  const bool by_homogeneity = design_.scalar_residual() && design_.linear();
  Vector k_along_g = Vector::Zero(cross_.zz.size());
  for (Index j = 0; j < (by_homogeneity ? offset : m); ++j) {
    Change moved;
    for (Index t = 0; t < length(g_slopes); ++t)
      moved.g.push_back(g_slopes[t][j].dense(design_.terms()[t].width()));
    if (j >= offset) moved.sandwich.zz = r_slopes[j - offset];
    const Elimination::Selected slope = inverse_change(moved);
    const Vector dk = elimination_.on_pattern(slope.k);
    for (Index i = j; i < m; ++i) {
      if (i >= offset) sums.pairs(i, j) += dk.dot(r_slopes[i - offset]);
      for (Index t = 0; t < length(g_slopes); ++t)
        sums.pairs(i, j) -= g_slopes[t][i].dot(slope.h[t]);
    }
    k_along_g += theta[j] * dk;
  }
  if (!by_homogeneity) return;
  const Vector k = elimination_.on_pattern(elimination_.invert().k);
  sums.pairs(offset, offset) += (k - k_along_g).dot(r_slopes[0]) / theta[offset];
}

SparseSolver::Change SparseSolver::change(const Vector& theta, const Direction& direction) const {
  return {source_->sandwich(direction), random_covariances(design_, theta, direction)};
}

Matrix SparseSolver::effects_change(const Change& change) const {
  const Matrix weights = times_terms(design_, change.g, cross_.dz - times_cross(effects_));
  return weights - elimination_.solve(times_cross(weights) + change.sandwich.dz -
                                      times_cross(effects_, &change.sandwich.zz));
}

Elimination::Selected SparseSolver::inverse_change(const Change& change) {
  return elimination_.differentiate(-change.sandwich.zz, change.g);
}

}  // namespace kronmix::engine
