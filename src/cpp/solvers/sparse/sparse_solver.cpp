#include "solvers/sparse/sparse_solver.h"

#include "design/random_matrix.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// Below this a step with the exact Hessian is too quick to be worth avoiding.
constexpr double kCheapStep = 2e-4;

Direction unit(const Vector& theta, Index i) {
  return Direction::along(Vector::Unit(theta.size(), i));
}

/// V_i V^-1 E for one parameter, which is all that the products of two derivatives need.
struct Variate {
  const Term* term = nullptr;  ///< Null for a parameter of R.
  Matrix weights;              ///< If there is a term: the variate is its Z times these.
  Matrix against_z;            ///< variate' R^-1 Z
  Matrix solved;               ///< against_z * K
};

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

Solver::Profile SparseSolver::profile() const {
  const double sweeps =
      3 * static_cast<double>(design_.n_parameters()) * elimination_.ordering().seconds;
  // The equations divide by R, and lose as many digits as it is small beside G.
  return {"sparse", 2e-5 + sweeps + source_->seconds(), sweeps > kCheapStep + source_->seconds(),
          1e-10};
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
  return true;
}

void SparseSolver::differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) {
  const Index m = theta.size(), p = gls.rank();
  const Index columns = exact && gls.restricted ? p + 1 : 1;  // of E, from the last
  require_memory(3 * static_cast<double>(m * columns) * static_cast<double>(design_.n_effects()),
                 "the information of so many parameters and effects", "Choose simpler structures.");
  const Elimination::Selected& inverse = elimination_.invert();
  const Vector k = elimination_.on_pattern(inverse.k);
  const Matrix effects = inner(gls.root, effects_);
  const Matrix scores = inner(gls.root, cross_.dz) - times_cross(effects);  // E'V^-1 Z

  std::vector<Variate> variates(m);
  for (Index t = 0; t < length(design_.terms()); ++t) {
    const Term& term = design_.terms()[t];
    const auto own = scores.middleCols(term.first_effect, term.n_effects());
    const std::vector<Entries> slopes = term.covariance().slopes(theta);
    Matrix padded = Matrix::Zero(columns, design_.n_effects());
    for (Index i = term.offset; i < term.offset + term.n_parameters(); ++i) {
      const Matrix weights = times_blocks(own, slopes[i].dense(term.width()));
      sums.traces[i] = slopes[i].dot(inverse.h[t]);
      sums.sandwiches[i] = outer(own, weights);
      padded.middleCols(term.first_effect, term.n_effects()) = weights.bottomRows(columns);
      variates[i] = {&term, weights.bottomRows(columns), times_cross(padded), {}};
    }
    if (!exact || term.structure->traits().linear) continue;
    const Matrix counted = own.bottomRows(columns);
    Matrix gradient = inverse.h[t];
    for (Index first = 0; first < term.n_effects(); first += term.width()) {
      add_inner(gradient, -1, counted.middleCols(first, term.width()),
                counted.middleCols(first, term.width()));
    }
    term.covariance().add_curvature(theta, gradient, sums.curvature);
  }
  for (Index i = design_.residual_offset(); i < m; ++i) {
    const Cross slope = source_->sandwich(unit(theta, i));
    const Matrix direct = inner(gls.root, slope.dz);
    const Matrix against_z = direct - times_cross(effects, &slope.zz);
    sums.traces[i] = -k.dot(slope.zz);
    sums.sandwiches[i] =
        congruence(gls.root, slope.dd) - outer(effects, direct) - outer(against_z, effects);
    variates[i].against_z = against_z.bottomRows(columns);
  }
  source_->add_own_sums({gls, effects, k}, exact, sums);

  for (Index i = 0; i < m; ++i) {
    variates[i].solved = elimination_.solve(variates[i].against_z);
    for (Index j = 0; j <= i; ++j) {
      Vector by_column = -row_dots(variates[j].against_z, variates[i].solved);
      if (const Term* term = variates[j].term) {
        by_column += row_dots(variates[j].weights, variates[i].against_z.middleCols(
                                                       term->first_effect, term->n_effects()));
      }
      sums.residual_pairs(i, j) += by_column[columns - 1];
      sums.pairs(i, j) -= 2 * by_column.head(columns - 1).sum();
    }
  }
  if (exact) add_inverse_pairs(theta, sums);
}

void SparseSolver::add_inverse_pairs(const Vector& theta, Sums& sums) {
  const Index m = theta.size(), offset = design_.residual_offset();
  std::vector<std::vector<Entries>> g_slopes;
  for (const Term& term : design_.terms()) g_slopes.push_back(term.covariance().slopes(theta));
  std::vector<Vector> r_slopes;
  for (Index i = offset; i < m; ++i) r_slopes.push_back(source_->sandwich(unit(theta, i)).zz);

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
