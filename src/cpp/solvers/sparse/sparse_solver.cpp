#include "solvers/sparse/sparse_solver.h"

#include "design/random_matrix.h"
#include "linalg/spectrum.h"
#include "solvers/offer.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// Below so many multiplications, a step with the exact Hessian is too quick to be worth avoiding.
constexpr double kCheapStep = 5e6;

std::unique_ptr<CrossProducts> make_cross_products(const Design& design) {
  auto of_rows = design.diagonal_residual() ? make_diagonal_products(design)
                                            : make_correlated_products(design);
  return design.has_precision() ? with_precisions(design, std::move(of_rows)) : std::move(of_rows);
}

/// What a step does for each effect and each column of D, outside the factorization.
double operations_on_data(const Design& design) {
  const double columns = static_cast<double>(design.fixed().rank() + 1);
  const double n_theta = static_cast<double>(design.n_parameters());
  return cost::kBlock * n_theta + static_cast<double>(design.n_effects()) * columns *
                                      (4 * cost::kIndirect + (n_theta + 4) * columns);
}

/// Where G^-1 enters the equations, the information is a difference of terms in its square, which
/// are solved for with an error in G^-1 itself.
double inversion_error(const Design& design, const Vector& theta) {
  double error = 0;
  for (const Term& term : design.terms()) {
    if (!term.relationship->precision() || term.structure->traits().diagonal) continue;
    const Matrix g = term.covariance().matrix(theta);
    const Vector unit = g.diagonal().cwiseSqrt().cwiseInverse();
    const double least = symmetric_spectrum(unit.asDiagonal() * g * unit.asDiagonal()).values[0];
    error = std::max(error, std::numeric_limits<double>::epsilon() *
                                static_cast<double>(term.n_levels) / std::pow(least, 3));
  }
  return error;
}

Direction unit(const Vector& theta, Index i) {
  return Direction::along(Vector::Unit(theta.size(), i));
}

}  // namespace

SparseSolver::SparseSolver(const Design& design)
    : design_(design),
      products_(make_cross_products(design)),
      elimination_(std::make_shared<const Ordering>(design, products_->pattern())) {}

SparseSolver::SparseSolver(const Design& design, const SparseSolver& original)
    : design_(design),
      products_(make_cross_products(design)),
      // A product that happened to sum to 0 under one set of weights has no place in the pattern.
      elimination_(same_pattern(products_->pattern(), original.products_->pattern())
                       ? original.elimination_.shared_ordering()
                       : std::make_shared<const Ordering>(design, products_->pattern())) {}

SparseSolver::SparseSolver(const SparseSolver& other)
    : design_(other.design_),
      products_(other.products_->clone()),
      elimination_(other.elimination_.shared_ordering()) {}

double SparseSolver::sweep_operations() const {
  return 3 * static_cast<double>(design_.n_parameters()) * elimination_.ordering().operations;
}

double SparseSolver::operations() const {
  // Where the exact information is costly, it is found once in a descent.
  const double sweeps =
      profile().costly_pairs ? sweep_operations() / cost::kSteps : sweep_operations();
  return operations_on_data(design_) + products_->operations() +
         elimination_.ordering().operations + sweeps;
}

double SparseSolver::least_operations(const Design& design) {
  double nodes = 0;
  for (const Term& term : design.terms()) nodes += static_cast<double>(term.n_latent());
  const double of_residual = design.diagonal_residual() ? 0 : least_correlated_operations(design);
  return operations_on_data(design) + of_residual +
         std::min(Ordering::kPerNode * nodes, std::pow(nodes, 3));
}

Solver::Profile SparseSolver::profile() const {
  // The equations divide by R, and lose as many digits as it is small beside G.
  Profile profile{"sparse", sweep_operations() > kCheapStep + products_->operations(), 1e-10};
  if (profile.costly_pairs) profile.pair_operations = sweep_operations();
  return profile;
}

Matrix SparseSolver::times_cross(const MatrixView& a, const Vector* values) const {
  return times_sparse(a, products_->pattern(), (values ? *values : cross_.zz).data());
}

bool SparseSolver::is_in_products(Index i) const {
  for (const Term& term : design_.terms()) {
    if (i < term.offset + term.n_parameters()) return term.relationship->precision();
  }
  return true;
}

std::vector<Matrix> SparseSolver::pivot_covariances(const Vector& theta,
                                                    const Direction& direction) const {
  std::vector<Matrix> g = random_covariances(design_, theta, direction);
  for (Index t = 0; t < length(g); ++t) {
    if (design_.terms()[t].relationship->precision()) g[t].setZero();
  }
  return g;
}

bool SparseSolver::factorize(const Vector& theta, double& log_det, Matrix& cross) {
  if (!products_->factorize(theta, log_det, cross_)) return false;
  const double largest = cross_.zz.size() > 0 ? cross_.zz.maxCoeff() : 0;
  std::vector<SignedRoot> roots;
  for (const Term& term : design_.terms()) {
    roots.push_back(term.relationship->precision() ? SignedRoot::flat(term.width())
                                                   : SignedRoot(term.covariance().matrix(theta),
                                                                largest > 0 ? 1 / largest : 1));
  }
  log_det += elimination_.factorize(cross_.zz, std::move(roots));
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

ResidualCross SparseSolver::residual_cross(const Vector& theta, Index i, const Columns& e,
                                           const CrossProducts::Solution& solution,
                                           Index count) const {
  const auto of_residual = [&](const Matrix& dd) {
    return congruence(e.root.rightCols(1), dd).value();
  };
  if (design_.scalar_residual() && !design_.has_precision()) {
    // S is R^-1 / theta_i. Then B'R^-1 Z are the scores, and B'R^-1 B is what they leave of E'V^-1
    // E.
    const Index p = solution.gls.rank();
    Matrix left = Matrix::Identity(p + 1, p + 1);
    left(p, p) = solution.gls.rss;
    add_outer(left, -1, e.scores, e.effects);
    return {cross_.zz / theta[i], e.scores.bottomRows(count) / theta[i], left / theta[i],
            of_residual(cross_.dd) / theta[i]};
  }
  if (auto found = products_->from_rows(i, solution, count)) return std::move(*found);
  Cross derivative = products_->in_derivative(unit(theta, i));
  auto [bz, bb] = of_residuals(derivative, e);
  return {std::move(derivative.zz), bz.bottomRows(count), std::move(bb),
          of_residual(derivative.dd)};
}

void SparseSolver::differentiate(const Vector& theta, const Gls& gls, bool exact, Sums& sums) {
  const Index n_theta = theta.size(), offset = design_.residual_offset();
  const Index count = exact && gls.restricted ? gls.rank() + 1 : 1;  // columns of E, from the last
  require_memory(
      3 * static_cast<double>(n_theta * count) * static_cast<double>(design_.n_effects()),
      "the information of so many parameters and effects", "Choose simpler structures.");
  const Elimination::Selected& inverse = elimination_.invert();
  const Vector m = elimination_.on_pattern(inverse.m);
  const Columns e = columns(gls.root);

  // The products of two derivatives need only the variates V_i V^-1 E, one under another. For a
  // parameter of G the variate is Z times its weights.
  const auto of = [&](Index i, auto& stacked) { return stacked.middleRows(i * count, count); };
  Matrix weights = Matrix::Zero(offset * count, design_.n_effects());
  for (Index t = 0; t < length(design_.terms()); ++t) {
    const Term& term = design_.terms()[t];
    if (term.relationship->precision()) continue;
    const auto scores = e.scores.middleCols(term.first_effect, term.n_effects());
    const std::vector<Entries> derivatives = term.covariance().derivatives(theta);
    for (Index i = term.offset; i < term.offset + term.n_parameters(); ++i) {
      const Matrix own = times_blocks(scores, derivatives[i].dense(term.width()));
      sums.traces[i] = derivatives[i].dot(inverse.omega[t]);
      sums.quadratic_forms[i] = outer(scores, own);
      of(i, weights).middleCols(term.first_effect, term.n_effects()) = own.bottomRows(count);
    }
    if (!exact || term.structure->traits().linear) continue;
    Matrix gradient = inverse.omega[t];
    for (Index first = 0; first < term.n_effects(); first += term.width()) {
      const auto level = scores.bottomRows(count).middleCols(first, term.width());
      add_inner(gradient, -1, level, level);
    }
    term.covariance().add_curvature(theta, gradient, sums.curvature);
  }
  Matrix against_z(n_theta * count, design_.n_effects());  // variate' R^-1 Z
  against_z.topRows(weights.rows()) = times_cross(weights);
  std::vector<Vector> r_derivatives(n_theta);
  const auto residual = gls.root.rightCols(1);
  Vector uncancelled = Vector::Zero(n_theta);  // r'R^-1 R_i R^-1 r
  const CrossProducts::Solution solution{gls, e.effects, m};
  for (Index i = 0; i < n_theta; ++i) {
    if (!is_in_products(i)) continue;
    ResidualCross own = residual_cross(theta, i, e, solution, count);
    uncancelled[i] = own.uncancelled;
    sums.traces[i] = -m.dot(own.zz);
    sums.quadratic_forms[i] = std::move(own.bb);
    if (exact) r_derivatives[i] = std::move(own.zz);
    of(i, against_z) = own.bz;
  }
  products_->add_own_sums(solution, exact, sums);

  const Matrix solved = elimination_.solve(against_z);
  for (Index column = 0; column < count; ++column) {
    const auto of_column = [&](const Matrix& stacked) -> Matrix {
      return stacked(Eigen::seqN(column, stacked.rows() / count, count), Eigen::all);
    };
    const Matrix own = of_column(against_z), through_g = outer(of_column(weights), own);
    Matrix pairs = -outer(of_column(solved), own);
    for (Index i = 0; i < n_theta; ++i) {
      for (Index j = 0; j <= i; ++j) {
        if (!is_in_products(j)) {
          pairs(i, j) += through_g(j, i);
        } else if (!is_in_products(i)) {
          pairs(i, j) += through_g(i, j);
        }
      }
    }
    if (column + 1 == count) {
      sums.residual_pairs += pairs;
    } else {
      sums.pairs -= 2 * pairs;
    }
    poll_interrupt();
  }
  if (exact) add_inverse_pairs(theta, r_derivatives, sums);

  // By Cauchy-Schwarz, the terms that cancel in a residual pair are at least
  // uncancelled^2 / r'R^-1 r.
  information_error_ = inversion_error(design_, theta);
  const double rounding =
      std::numeric_limits<double>::epsilon() / congruence(residual, cross_.dd).value();
  for (Index i = offset; i < n_theta; ++i) {
    const double left = std::abs(sums.residual_pairs(i, i)) +
                        sums.traces[i] * sums.traces[i] / static_cast<double>(design_.rows());
    if (left > 0)
      information_error_ =
          std::max(information_error_, rounding * std::pow(uncancelled[i], 2) / left);
  }
}

Matrix SparseSolver::quadratic_form(const Vector& theta, const Direction& direction,
                                    const Columns& columns) const {
  const Change moved = change(theta, direction);
  return outer(times_terms(design_, moved.g, columns.scores), columns.scores) +
         of_residuals(moved.of_r, columns).second;
}

Matrix SparseSolver::second_order_form(const Vector& theta, const Direction& direction,
                                       const Columns& columns) const {
  const Change moved = change(theta, direction);
  const Matrix weights = times_terms(design_, moved.g, columns.scores);
  const Matrix of_r = of_residuals(moved.of_r, columns).first;
  const Matrix against_z = times_cross(weights) + of_r;
  return outer(weights - elimination_.solve(against_z), against_z) + outer(of_r, weights) +
         of_residuals(products_->in_derivative(direction, 2), columns).second;
}

void SparseSolver::add_inverse_pairs(const Vector& theta, const std::vector<Vector>& r_derivatives,
                                     Sums& sums) {
  const Index n_theta = theta.size(), offset = design_.residual_offset();
  std::vector<std::vector<Entries>> g_derivatives;
  for (const Term& term : design_.terms())
    g_derivatives.push_back(term.covariance().derivatives(theta));

  // One variance for R needs no sweep of its own, as M's derivatives along theta itself sum to M.
  const bool by_homogeneity =
      design_.scalar_residual() && design_.linear() && !design_.has_precision();
  Vector m_along_g = Vector::Zero(cross_.zz.size());
  for (Index j = 0; j < (by_homogeneity ? offset : n_theta); ++j) {
    const Change moved{{r_derivatives[j], {}, {}}, pivot_covariances(theta, unit(theta, j))};
    const Elimination::Selected derivative = inverse_change(moved);
    const Vector dm = elimination_.on_pattern(derivative.m);
    for (Index i = j; i < n_theta; ++i) {
      if (is_in_products(i)) sums.pairs(i, j) += dm.dot(r_derivatives[i]);
      for (Index t = 0; t < length(g_derivatives); ++t)
        sums.pairs(i, j) -= g_derivatives[t][i].dot(derivative.omega[t]);
    }
    m_along_g += theta[j] * dm;
  }
  if (!by_homogeneity) return;
  const Vector m = elimination_.on_pattern(elimination_.invert().m);
  sums.pairs(offset, offset) += (m - m_along_g).dot(r_derivatives[offset]) / theta[offset];
}

SparseSolver::Change SparseSolver::change(const Vector& theta, const Direction& direction) const {
  return {products_->in_derivative(direction), pivot_covariances(theta, direction)};
}

Matrix SparseSolver::effects_change(const Change& change) const {
  const Matrix weights = times_terms(design_, change.g, cross_.dz - times_cross(effects_));
  return weights - elimination_.solve(times_cross(weights) + change.of_r.dz -
                                      times_cross(effects_, &change.of_r.zz));
}

Elimination::Selected SparseSolver::inverse_change(const Change& change) {
  return elimination_.differentiate(-change.of_r.zz, change.g);
}

}  // namespace kronmix::engine
